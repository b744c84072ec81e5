"""AO products as Hermite Gaussians: Coulomb potentials, and three-centre integrals."""
