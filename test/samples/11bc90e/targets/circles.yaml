format_version: 1
pattern: circles
size: 7x5
square: 0.02
