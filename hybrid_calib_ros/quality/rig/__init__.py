"""How good a rig is: `uncertainty.py` of its lenses and mounts, `overlaps.py` of each pair, then `verdict.py`."""
