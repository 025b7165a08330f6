"""From images on disk to a calibration: `search.find_views`, then `two_passes.calibrate_found`.

`thinning.py` picks a recording's frames, `turns/` turns photographs back, and `workers.py` and `standby.py`
use the cores.
"""
