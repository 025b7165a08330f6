"""Photographs that a phone or an editor has turned. `evidence.py` tells which, and `mending.py` turns them back."""
