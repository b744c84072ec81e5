"""Readers of the files that chemists have. They return plain lists and arrays."""
