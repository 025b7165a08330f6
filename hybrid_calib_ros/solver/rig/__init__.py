"""From several cameras' corners to their lenses and mounts. Start at `pipeline.py`; `joint.py` writes out the model."""
