"""Splitting the occupied orbitals into an active part and an environment."""
