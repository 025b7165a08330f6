"""From a rig's paired images to its calibration: `search.find_rig_views`, then `two_passes.calibrate_rig_found`.

`thinning.py` picks the instants of recordings, and `video_starts.py` finds when each video was started.
"""
