"""A module for each kind of residual: `corners.py` (with `corner_products.py`), `priors.py` and `slack.py`."""
