"""Fitting one named model to fixed rays: `fit.py`, from the starting points in `starts.py`."""
