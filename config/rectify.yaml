# Defaults of the rectify node.
/**:
  ros__parameters:
    projection: pinhole  # pinhole, or equidistant, which keeps all that a fisheye sees.
    field_of_view: 0.0   # Degrees across the width. 0 chooses it from the lens.
    output_size: ""      # Such as 1280x720. Empty: the size of the raw images.
