"""Lenses, boards, images and people whose truth is known. Start at `lenses.py` and `scenes.py`."""
