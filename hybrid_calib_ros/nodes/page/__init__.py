"""The page: calibrating from a browser.

`node.py` starts it. `camera.py` listens to one camera's nodes and `buttons.py` calls them, and `screen.py` lays
their status out, in the words of `wording.py`. `server/` speaks HTTP, and `web/` is what the browser runs.
"""
