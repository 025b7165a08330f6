# The mounts of a rig's cameras. Each camera's lens is on its own lookup_table.

string id           # 32 hex digits. It changes exactly when a lens or a mount does.
string mended_from  # The id of the board calibration, if the mounts were mended from ordinary scenes. Otherwise empty.
Mount[] mounts      # In the rig's order.
