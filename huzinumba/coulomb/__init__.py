"""Coulomb potentials without integrals: densities are contracted first, as Hermite Gaussians."""
