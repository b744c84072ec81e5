"""Correlation energies and their densities, from orbitals and integrals."""
