"""Hessians, harmonic frequencies and thermochemistry."""
