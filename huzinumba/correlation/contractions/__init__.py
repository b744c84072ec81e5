"""Tensor equations that are written once, and then expanded in spin, differentiated and run.

An equation is written with the tensors of ``spins``. They build a ``graph`` of matrix products and
sums, which holds no numbers. A ``plan`` runs a part of the graph, and knows its cost beforehand.
"""
