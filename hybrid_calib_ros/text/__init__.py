"""Text as people save and type it. `files.py` opens and decodes it; the rest read numbers, sizes, CSV, YAML, JSON."""
