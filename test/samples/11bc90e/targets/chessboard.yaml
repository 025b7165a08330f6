format_version: 1
pattern: chessboard
size: 9x6
square: 0.03
square_height: 0.028
