"""The only place that decides whether a result may go live. A camera is judged as a rig of one.

`admission.py` has a method for each route into the store, and `merit.py` weighs a result against the live one.
"""
