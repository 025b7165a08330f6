"""What every part may use: array types, image grids, input limits and the limit on threads."""
