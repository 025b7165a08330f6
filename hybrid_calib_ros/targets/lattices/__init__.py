"""The detector of chessboards and circle grids. Start at `lattice.py`. `saddle_lattices` and `disc_lattices` find a
piece, `follower` grows it for `chess_corners` and `circle_centres`, and `placement` lays it on the stated board.
"""
