"""The detector of chessboards and circle grids. Start at `search.py`. `saddle_lattices` and `disc_lattices` find a
piece of `lattice`, `follower` grows it for `chess_corners` and `circle_centres`, and `placement` lays it on the board.
"""
