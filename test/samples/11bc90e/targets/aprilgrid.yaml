format_version: 1
pattern: aprilgrid
size: 6x5
square: 0.088
tag_spacing: 0.25
