# Defaults of the watch node, which checks a rig against ordinary scenes.
/**:
  ros__parameters:
    mend: false      # Make a mended rig live once it has proved better. Otherwise only report.
    period: 0.0      # Seconds of rest after a sample. 0: as 2.5% of a core allows.
    scenes: 30       # How many different scenes a finding rests on.
    max_skew: 0.002  # The most seconds between the stamps of frames taken together.
