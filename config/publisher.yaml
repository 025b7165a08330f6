# Defaults of the publisher node.
/**:
  ros__parameters:
    camera_name: ""     # Names the store under $ROS_HOME/hybrid_calib_ros. Empty: named after the namespace.
    calibration: ""     # A result folder to take into the store. It is taken once, and again when it has changed.
    history: 10         # How many calibrations the store keeps.
    locked: false       # Refuse every call that would change the calibration, here or in the driver.
    spare: false        # Serve the camera only while it has no other publisher. calibrate.launch.py sets it.
    rescale: false      # Scale the calibration to images that were resized as a whole.
    binning: ""         # Such as 2x2, for a driver whose own CameraInfo does not state its binning.
    roi: ""             # Likewise its crop, in unbinned pixels: WIDTHxHEIGHT+X+Y, such as 1280x720+320+180.
    hand_over: false    # Give each live calibration to the driver.
    driver_topic: ""    # The driver's CameraInfo topic. Empty: camera_info beside the images.
    driver_service: ""  # The driver's SetCameraInfo service. Empty: the one whose name is nearest to the image topic.
