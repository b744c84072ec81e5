"""The coupled-perturbed Kohn–Sham (CPKS) equations: the Z-vector and an SCF's other multipliers.

``cpks.py`` has the equations of Csóka 2024, and ``refinement.py`` the loop that solves them.
"""
