"""Simulated lenses, board poses and images, whose truth is known."""
