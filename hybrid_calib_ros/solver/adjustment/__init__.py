"""Bundle adjustment. Start at `bundle.py`, which gives `least_squares.py` the cost of a lens, poses and noise."""
