"""A rig's extrinsics on /tf_static."""
