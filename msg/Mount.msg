# One camera of a rig, and where it sits. The rig's frame is the first camera's optical frame.

string camera_name
string calibration_id                    # Of its lens, as in its lookup table.
geometry_msgs/Transform camera_from_rig  # Takes a point from the rig's frame into this camera's [m].
float64[3] rotation_std_rad              # RMS error about this camera's x, y and z. 0 for the first camera [rad].
float64[3] position_std_m                # RMS error along them. 0 for the first camera [m].
