"""Plain data: the views of a board, the board as printed, a camera's result and a rig's."""
