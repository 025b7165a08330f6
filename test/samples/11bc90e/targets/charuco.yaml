format_version: 1
pattern: charuco
size: 11x8
square: 0.02
charuco_marker_size: 0.015
aruco_dict: 4x4_250
first_id: 10
