"""How good a calibration is: uncertainty, verdict, comparison and report."""
