# One finding behind a calibration's verdict.

string code     # A stable word, for programs.
string level    # good (a remark), weak or failed.
string message  # What was seen.
string advice   # What to do about it.
