"""What several nodes need. Start at `runner.py`, which is every node's main(), and `parameters.py`."""
