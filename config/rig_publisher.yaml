# Defaults of a rig's publisher node.
/**:
  ros__parameters:
    images: ""             # The cameras' image topics, with commas between them.
    camera_names: ""       # One for each image topic. Empty: named after the cameras' namespaces.
    camera_namespaces: ""  # One for each image topic. Empty: /left/hybrid_calib for /left/image_raw.
    rig_name: ""           # Names the store under $ROS_HOME/hybrid_calib_ros. Empty: such as rig_left_right.
    calibration: ""        # A rig's folder to take into the store. It is taken once, and again when it has changed.
    history: 10            # How many calibrations from a board the store keeps, and as many mends.
    locked: false          # Refuse every call that would change the rig, here or in the drivers.
    spare: false           # Serve only while there is no other publisher. calibrate.launch.py sets it.
    rescale: false         # Scale the calibration to images that were resized as a whole.
    binning: ""            # Such as 2x2, for drivers whose own CameraInfo does not state their binning.
    roi: ""                # Likewise their crop, in unbinned pixels: WIDTHxHEIGHT+X+Y.
    hand_over: false       # Give each live rig to the drivers.
