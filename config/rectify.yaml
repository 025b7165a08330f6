# Defaults of the rectify node.
/**:
  ros__parameters:
    projection: pinhole  # pinhole, or equidistant, which keeps all that a fisheye sees. For a pair that is latlon.
    field_of_view: 0.0   # Degrees across the width. 0 chooses it from the lens.
    output_size: ""      # Such as 1280x720. Empty: the size of the raw images.
    # For a rig, in its namespace:
    images: ""             # The cameras' image topics, with commas between them.
    camera_names: ""       # One for each image topic. Empty: named after the cameras' namespaces.
    camera_namespaces: ""  # One for each image topic. Empty: /left/hybrid_calib for /left/image_raw.
    rig_name: ""           # Taken so that one file serves all of a rig's nodes. It has no effect here.
