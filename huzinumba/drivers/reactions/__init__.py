"""Reaction profiles, the check of their error, and the choice of the active region."""
