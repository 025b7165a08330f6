"""When the views are solved, and what the outcome means for the capture and its user. Start at `attempt.py`."""
