"""Correlation energies and their densities: MP2, coupled cluster, and users' solvers.

``stage`` is the interface between an SCF and any of them.
"""
