"""Effective densities, and their contraction with derivative integrals."""
