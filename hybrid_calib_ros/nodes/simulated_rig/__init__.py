"""Several simulated cameras on one bracket, for the demo and the tests. It is all in `node.py`."""
