# What the publisher has, on publisher/state. Reliable and transient-local, and sent again whenever a field changes.

string camera_name
string image_topic

string live_id            # 32 hex digits. Empty when there is no calibration.
string verdict            # Of the live calibration: good, weak or failed.
string created            # When it was made, in ISO 8601.
string[] earlier_ids      # The calibrations that rolling back would bring, the next one first.
string[] rolled_back_ids  # Those that were withdrawn, the newest first.
bool locked               # Every call that would change the calibration is refused.
bool hands_over           # Each live calibration is given to the driver without being asked for.

# What the driver's own camera_info holds. That is the one which image_proc and most SLAM nodes read.
string DRIVER_UNKNOWN=unknown            # None has arrived.
string DRIVER_UNCALIBRATED=uncalibrated  # No calibration.
string DRIVER_LIVE=live                  # The live calibration.
string DRIVER_OTHER=other                # Other values.
string DRIVER_STEREO=stereo              # Other values, with a stereo pair's R and P. Handing over is refused.
string driver
string driver_note    # The same as one sentence. Empty while no calibration is live.
string driver_advice  # What to do about it, as one sentence. Empty if there is nothing to do.

string problem        # Why no CameraInfo is published, or why an older calibration is. Empty if all is well.
