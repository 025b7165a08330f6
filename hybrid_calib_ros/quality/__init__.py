"""How good a calibration is. `stated_error.py` has the figure and `verdict.py` the level, from `reasons/`."""
