"""The Fock builder: every cache and every cheaper approximation of the Fock matrix.

None of it changes a converged result, and ``shortcuts=False`` switches all of it off. Start with
``builder.py``. To learn the theory, skip this package and read ``hamiltonian``.
"""
