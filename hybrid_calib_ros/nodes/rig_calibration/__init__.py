"""The entry point that runs `nodes/calibration` for a rig."""
