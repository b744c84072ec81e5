"""Coupled cluster: CCSD and CCSD(T), their Λ equations and their densities."""
