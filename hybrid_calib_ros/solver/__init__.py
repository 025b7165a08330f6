"""From corners to a lens. Start at `pipeline.py`, which calls `stages/` in the paper's order.

`refinement/` and `parametric/` do the last two stages' work. `camera_problem.py` and `rig/joint.py` add up `terms/` on
the engine in `problem/`.
"""
