"""Quadrature grids, and AO values, densities and matrices on them."""
