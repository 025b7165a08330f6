"""A rolling shutter's skew, undone: the corners' speeds in `velocities.py`, and one readout time in `readout.py`."""
