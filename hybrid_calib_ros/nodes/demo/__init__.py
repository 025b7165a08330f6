"""`./run demo`. `node.py` starts the other nodes, and `watcher.py` reports what they publish."""
