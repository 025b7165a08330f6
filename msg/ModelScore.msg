# One fitted parametric model, and how well it describes the lens.

string name                # Such as plumb_bob or double_sphere.
string[] parameter_names   # Such as fx, fy, cx, cy, k1.
float64[] parameters       # In that order. Focal lengths and the principal point [px]; see docs/models.md.
float64 rms_px             # Reprojection error on the corners [px].
float64 rms_to_generic_px  # Distance from the lookup table over the covered image, RMS [px].
float64 max_to_generic_px  # The same, at its worst [px].
bool invertible            # Every lit pixel has a ray.
