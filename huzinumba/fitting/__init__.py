"""Density fitting of the electron repulsion."""
