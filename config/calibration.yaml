# Defaults of the calibration node.
/**:
  ros__parameters:
    camera_name: ""        # Empty: named after the namespace, or "camera".
    auto_start: true       # Calibrate when capture is ready, or gets no further.
    model: ""              # For CameraInfo: plumb_bob, rational_polynomial or equidistant. Empty chooses the best.
    output: ""             # The result folder. Empty: $ROS_HOME/hybrid_calib_ros/<camera_name>/result.
    working_distance_m: 0.0  # Every model is right at this distance, in metres. 0 means far away.
    threads: 1             # The most threads that a solve may use.
    service_timeout: 15.0  # Seconds to wait for an answer from capture or the publisher.
