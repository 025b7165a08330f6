# All views of one camera at one image size: what a calibration is solved from.

string capture_id   # Changes whenever a fresh capture starts, and survives a restart. May be empty.
string target       # The command-line flags that name the board. May be empty.
uint32 width        # Of the images [px]. 0 before the first image.
uint32 height       # Of the images [px]. 0 before the first image.
View[] views        # In the order in which they were kept.

# The part of the image that the lens lights, as a grid of equal cells. All three are 0 or empty when it is unknown.
uint32 lit_rows     # [cells]
uint32 lit_columns  # [cells]
bool[] lit          # Row by row; false where no light falls, as in the corners of a circular fisheye.
