"""Recalibrating with nobody watching: the check, the decision to replace, and the store."""
