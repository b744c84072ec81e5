"""The self-consistent field, for the whole molecule and for an embedded region alike.

Read ``problem.py`` for what is solved, ``solver.py`` for the loop, and ``mean_field.py`` for the
result. ``acceleration.py`` makes the loop converge fast. ``lowest_state.py`` is the stability
analysis, which looks for a lower solution of the same spin and kind, restricted or unrestricted.
No search can prove that there is none.
"""
