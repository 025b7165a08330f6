"""The detector of ChArUco boards and AprilGrids. Start at `board.py`: quads, their bits, a patch, then its corners."""
