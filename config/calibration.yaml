# Defaults of the calibration node.
/**:
  ros__parameters:
    camera_name: ""        # Empty: named after the namespace, or "camera".
    auto_start: true       # Calibrate as soon as capture is ready.
    model: ""              # For CameraInfo: plumb_bob, rational_polynomial or equidistant. Empty chooses the best.
    output: ""             # The result folder. Empty: $ROS_HOME/hybrid_calib_ros/<camera_name>/result.
    threads: 1             # The most threads that a solve may use.
    service_timeout: 15.0  # Seconds to wait for an answer from capture or the publisher.
