"""What the nodes keep on disk. Start at `history.py`. Only the gate changes which entry is live."""

from hybrid_calib_ros.recalibration.store.history import RIG_HISTORY, Store, Stored, camera_folder, home_folder

__all__ = ["RIG_HISTORY", "Store", "Stored", "camera_folder", "home_folder"]
