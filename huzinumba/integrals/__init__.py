"""AO integrals and their derivatives, from the libcint that PySCF ships."""
