"""How good a calibration is. Start at `verdict.py`, which rests on `uncertainty.py` and `symptoms.py`."""
