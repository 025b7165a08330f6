# How far a capture has come, and what to do next.

uint8 DARK=0     # The lens casts no light on this cell, so it needs no view.
uint8 EMPTY=1    # Lit, and the board has not been seen there.
uint8 COVERED=2  # The board has been seen there.

std_msgs/Header header      # Of the newest image that has been dealt with; zero before the first.
string image_outcome        # What became of that image: kept, no_board, blurred, moving, seen_before, full,
                            # finished, unsaved, other_camera, unreadable or unusable.
string capture_id           # Changes whenever a fresh capture starts, and survives a restart.
uint32 width                # Of the images [px]. 0 before the first image.
uint32 height               # Of the images [px]. 0 before the first image.
uint32 view_count           # Views kept so far. With the journal on, each of them is already on disk.
bool finished               # A calibration has been made from these views (see the service capture/finish).

# The fields below describe the first assessed_view_count views. They follow a new view within a moment.
uint32 assessed_view_count  # [views]
bool ready                  # The predicted error is low over the lit image: calibrate now.
float64 progress            # Towards ready, from 0 to 1.
float64 predicted_error_px  # Not exceeded on 80% of the lit image [px]. -1 before the first usable view.

uint32 rows                 # Of the grid of equal cells over the image [cells].
uint32 columns              # [cells]
uint8[] cells               # Row by row: DARK, EMPTY or COVERED.
float64 covered_fraction    # Of the lit cells, from 0 to 1.

float64 tilt_spread_rad     # RMS angle between the boards' normals and their mean [rad]. 0 while unknown.
float64 nearest_m           # Least distance from the camera to the board's middle [m]. 0 while unknown.
float64 farthest_m          # Greatest such distance [m]. 0 while unknown.

bool connected              # Overlaps in the image link every view with every other.
string[] views_to_join      # When not connected, two names: a view that overlaps both would join two groups.

string advice               # What to do next, in one sentence.
View suggested_view         # Where the board's corners should appear next. Empty when nothing is suggested.
geometry_msgs/Pose suggested_pose  # The same as camera_from_board, by the lens as estimated so far [m].
