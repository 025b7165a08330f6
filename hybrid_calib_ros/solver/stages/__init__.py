"""One module a stage, beside its helpers. In order: `initial_poses`, `overlap_graph` (on `key_views`), `pose_graph`
(with `board_map`), `ambiguity` (with `radial_alignment`), `lens_fit` and `intrinsics`.
"""
