# The generic camera model: a uniform cubic B-spline grid of 3-vectors over the image.
# docs/lookup-table.md specifies it. Frame: x right, y down, z forward. Integer pixels are pixel centres.
#
#   gx = 1 + (columns - 3) * (u + 0.5) / image_width, and likewise gy from v, rows and image_height
#   ray = the normalised blend of the 4 x 4 control points from floor(g) - 1 to floor(g) + 2

uint32 FORMAT_VERSION=1

# The stamp is when the table was published. The frame is the camera's optical frame, where known.
std_msgs/Header header

# Refuse a version that you do not know.
uint32 format_version 1

# 32 hex digits. It changes exactly when the calibration does.
string calibration_id
string camera_name

# The calibrated image in pixels, before any binning or cropping.
uint32 image_width
uint32 image_height

# rows * columns control points, row by row from the top left, each as x, y, z with no unit. Both counts are at least 4.
uint32 rows
uint32 columns
float64[] control_points

# Equal cells over the image, row by row from the top left: 1 where the board was seen, 0 where rays are extrapolated.
uint32 coverage_rows
uint32 coverage_columns
uint8[] coverage
