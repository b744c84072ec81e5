"""The mean-field energy and its first and second derivatives in the density."""
