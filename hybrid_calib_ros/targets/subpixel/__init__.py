"""Measuring one mark to a fraction of a pixel, for both families of detector: `saddle.py` and `discs.py`."""
