format_version: 1
pattern: acircles
size: 4x11
square: 0.02
