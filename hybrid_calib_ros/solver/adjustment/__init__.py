"""What a bundle adjustment works on: corners, poses, the board, the lens and the noise. Start at `bundle.py`."""
