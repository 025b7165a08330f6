"""The entry point that runs `nodes/simulated_camera` for a rig."""
