"""The page: calibrating from a browser.

`node.py` starts it. `camera.py` listens to one camera's nodes and `buttons.py` calls them, and `screen.py` decides what
is shown. `server/` speaks HTTP, and `web/` is what the browser runs.
"""
