"""Gaussian basis sets: fetched by name, then placed on atoms."""
