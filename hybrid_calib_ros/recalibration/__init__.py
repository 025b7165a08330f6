"""Recalibrating with nobody watching: `check/` tests a calibration, `gate/` decides on a new one, `store/` keeps it."""
