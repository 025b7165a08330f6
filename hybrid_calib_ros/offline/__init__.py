"""From images on disk to a calibration: `search.find_views`, then `two_passes.calibrate_found`."""
