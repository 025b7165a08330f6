# Defaults of a rig's capture node.
/**:
  ros__parameters:
    images: ""             # The cameras' image topics, with commas between them. The first gives the rig's frame.
    camera_names: ""       # One for each image topic. Empty: named after the cameras' namespaces.
    camera_namespaces: ""  # One for each image topic. Empty: /left/hybrid_calib for /left/image_raw.
    rig_name: ""           # Names the rig's store. Empty: after the cameras, such as rig_left_right.
    intrinsics: ""         # As the calibration node's. The advice then serves only what is left to find.

    pattern: chessboard       # chessboard, charuco, aprilgrid, circles or acircles.
    size: "8x6"               # Columns x rows of inner corners (chessboard), squares (ChArUco), tags or circles.
    square: 0.025             # Metres: the edge of a square or a tag, or the spacing of circles.
    square_height: 0.0        # Chessboard: metres between rows, where that differs from square.
    charuco_marker_size: 0.0  # ChArUco: the edge of a marker, in metres.
    aruco_dict: ""            # ChArUco: the dictionary, such as 4x4_1000.
    tag_spacing: 0.0          # AprilGrid: the gap between tags, as a ratio of their edge.
    first_id: 0               # ChArUco and AprilGrid: the id of the first marker.
    target: ""                # A target file, ours or Kalibr's. It takes the place of all the above.

    max_views: 200            # The most views that are kept from a live camera.
    window: false             # Show the overlay in a window, if there is a display.
    journal: true             # Write each view under $ROS_HOME/hybrid_calib_ros/<rig_name>/journal, and resume.
    stale_after: 86400.0      # After this many seconds without a board, unfinished views are dropped.
