"""A calculation as a chain of stages: forward for the energy, and backward for the gradient.

The backward pass is the Lagrangian method. Each stage is handed the derivative of the energy by
what it produced, solves for its own multipliers, and hands on the derivative by what it was given.
``embedding.py`` shows the whole of it on one page.
"""
