"""The joint refinement. Start at `fit.py`: `effects.py` lists what may vary, and `evidence.py` decides how much."""
