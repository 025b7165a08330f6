# Defaults of the simulated rig.
/**:
  ros__parameters:
    images: ""             # The cameras' image topics, with commas between them. The first gives the rig's frame.
    camera_names: ""       # One for each image topic. Empty: named after the cameras' namespaces.
    camera_namespaces: ""  # One for each image topic. Empty: /left/hybrid_calib for /left/image_raw.
    rig_name: ""           # Names the rig's store. Empty: after the cameras, such as rig_left_right.

    pattern: chessboard       # chessboard, charuco, aprilgrid, circles or acircles.
    size: "8x6"               # Columns x rows of inner corners (chessboard), squares (ChArUco), tags or circles.
    square: 0.025             # Metres: the edge of a square or a tag, or the spacing of circles.
    square_height: 0.0        # Chessboard: metres between rows, where that differs from square.
    charuco_marker_size: 0.0  # ChArUco: the edge of a marker, in metres.
    aruco_dict: ""            # ChArUco: the dictionary, such as 4x4_1000.
    tag_spacing: 0.0          # AprilGrid: the gap between tags, as a ratio of their edge.
    first_id: 0               # ChArUco and AprilGrid: the id of the first marker.
    target: ""                # A target file, ours or Kalibr's. It takes the place of all the above.

    lens: fisheye             # narrow, pinhole, linear, wide, fisheye, ultra, ultra220, ultra250, windscreen, decentred.
    scale: 0.5                # The image's size, as a share of the lens's own (1920x1080; the ultras 1280x1280).
    rate: 10.0                # Rendered frames a second.
    seed: 0                   # Of the noise, and of the user's unsteady hand.
    habit: willing            # How the user takes the advice: willing, short_reach, deaf or leaves.
    misprinted: false         # Give the board the flaws of a real print.
    pupil_shift_m: 0.0        # How far the lens's pupil moves with the angle, in metres.
