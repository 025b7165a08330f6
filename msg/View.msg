# The N corners of the board that one image shows.

string name             # Unique among the views of one capture.
int64[] ids             # N corner ids, as the board numbers them.
float64[] board_points  # 2N values, x0 y0 x1 y1 ..., on the board's plane [m].
float64[] pixels        # 2N values, u0 v0 u1 v1 ...; whole numbers are pixel centres [px].
