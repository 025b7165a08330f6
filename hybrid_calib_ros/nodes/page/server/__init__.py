"""HTTP, on a thread of its own. `thread.py` lists the routes, and every request passes `guard.py` first."""
