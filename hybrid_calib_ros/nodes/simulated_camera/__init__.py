"""A camera for the demo and the tests. `node.py` publishes what `feeds.py` renders or plays."""
