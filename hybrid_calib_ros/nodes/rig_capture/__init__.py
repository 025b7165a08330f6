"""The entry point that runs `nodes/capture` for a rig."""
