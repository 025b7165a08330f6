"""From a few views of the board: is a calibration still right? Start at `lens.py`; `rig.py` adds the extrinsics.

The check fits corrections (`correction.py`, `flaws.py`), tests them (`change.py`) and names their `cause.py`.
"""
