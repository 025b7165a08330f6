"""`calibrate_rig` and its result."""
