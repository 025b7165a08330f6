"""The detector of ChArUco boards and AprilGrids. Start at `search.py`: quads, their bits, a patch, its corners."""
