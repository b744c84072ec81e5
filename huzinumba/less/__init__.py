"""LESS (Csóka 2025): a high level in only those AOs and fitting functions that it needs."""
