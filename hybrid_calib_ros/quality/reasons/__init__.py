"""A module for each family of a verdict's reasons. Its `findings` takes `measures.py` and gives `finding.py`."""
