"""Qualities of service that several nodes must agree on."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

# State, such as the table or the coverage: a subscriber that starts late still gets the newest message.
LATCHED = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# Streams that we publish. Reliable suits both kinds of subscriber, and the short queue never holds us up.
STREAM = QoSProfile(depth=5, reliability=ReliabilityPolicy.RELIABLE)
