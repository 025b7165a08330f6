image_width: 640
image_height: 360
camera_name: "camera"
camera_matrix:
  rows: 3
  cols: 3
  data: [326.6692239143471, 0.0, 315.66660300550285, 0.0, 327.34066342484164, 183.22721183232045, 0.0, 0.0, 1.0]
distortion_model: equidistant
distortion_coefficients:
  rows: 1
  cols: 4
  data: [0.05013509971902876, -0.002777517188561811, -0.03084359086137547, 0.030430883046909152]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [300.05828019151244, 0.0, 315.66660300550285, 0.0, 0.0, 300.05828019151244, 183.22721183232045, 0.0, 0.0, 0.0, 1.0, 0.0]
