"""The files that users meet: corners, results, targets, the journal and other tools' calibrations.

Start at `result_folder.py`. `exports/` writes for other tools, `image_sources/` and `images/` read pictures.
"""
