"""The executable that starts `publisher/` with a rig's parameters."""
