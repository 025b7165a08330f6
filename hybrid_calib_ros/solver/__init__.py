"""From corners to a lens. Start at `pipeline.py`, which calls `stages/` in the paper's order.

`refinement/` and `parametric/` do the last two stages' work, and `adjustment/` is the least squares under them all.
"""
