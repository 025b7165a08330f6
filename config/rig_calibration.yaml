# Defaults of a rig's calibration node.
/**:
  ros__parameters:
    images: ""             # The cameras' image topics, with commas between them. The first gives the rig's frame.
    camera_names: ""       # One for each image topic. Empty: named after the cameras' namespaces.
    camera_namespaces: ""  # One for each image topic. Empty: /left/hybrid_calib for /left/image_raw.
    rig_name: ""           # Names the rig's store. Empty: after the cameras, such as rig_left_right.
    intrinsics: ""         # Lenses to keep: driver, or files and folders with commas. CAMERA=... is for one camera.

    auto_start: true       # Calibrate when capture is ready, or gets no further.
    model: ""              # For CameraInfo: plumb_bob, rational_polynomial or equidistant. Empty chooses the best.
    output: ""             # The result folder. Empty: $ROS_HOME/hybrid_calib_ros/<rig_name>/result.
    working_distance_m: 0.0  # Every model is right at this distance, in metres. 0 means far away.
    threads: 1             # The most threads that a solve may use.
    service_timeout: 15.0  # Seconds to wait for an answer from capture or the publisher.
