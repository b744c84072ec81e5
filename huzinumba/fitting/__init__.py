"""Density fitting (RI) of the electron repulsion, with an auxiliary basis."""
