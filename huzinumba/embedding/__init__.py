"""Projection-based embedding: the energy expression and the projectors."""
