"""Readers and writers of the files that chemists have. They deal in plain lists and arrays."""
