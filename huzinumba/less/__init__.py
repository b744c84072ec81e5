"""LESS (Csóka 2025): a high level in only those AOs and auxiliary functions that it needs."""
