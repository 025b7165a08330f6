# Defaults of the capture node.
/**:
  ros__parameters:
    pattern: chessboard       # chessboard, charuco, aprilgrid, circles or acircles.
    size: "8x6"               # Columns x rows of inner corners (chessboard), squares (ChArUco), tags or circles.
    square: 0.025             # Metres: the edge of a square or a tag, or the spacing of circles.
    square_height: 0.0        # Chessboard: metres between rows, where that differs from square.
    charuco_marker_size: 0.0  # ChArUco: the edge of a marker, in metres.
    aruco_dict: ""            # ChArUco: the dictionary, such as 4x4_1000.
    tag_spacing: 0.0          # AprilGrid: the gap between tags, as a ratio of their edge.
    first_id: 0               # ChArUco and AprilGrid: the id of the first marker.
    target: ""                # A target file, ours or Kalibr's. It takes the place of all the above.

    camera_name: ""           # Empty: named after the namespace, or "camera".
    photographs: false        # Keep every image with a board, named by its frame id, without selecting.
    max_views: 200            # The most views that are kept from a live camera.
    window: false             # Show the overlay in a window, if there is a display.
    journal: true             # Write each view under $ROS_HOME/hybrid_calib_ros/<camera_name>/journal, and resume.
    stale_after: 86400.0      # After this many seconds without a board, unfinished views are dropped.
