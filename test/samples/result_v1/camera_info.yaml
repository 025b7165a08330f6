image_width: 320
image_height: 180
camera_name: "front"
camera_matrix:
  rows: 3
  cols: 3
  data: [224.79321526623926, 0.0, 158.08908532224146, 0.0, 225.11663098448483, 90.87629061661463, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.06143551658453486, 0.024203761152455653, 8.290659708479962e-07, 3.459015019802653e-07, -0.00579490599608936]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [223.08611426783136, 0.0, 158.08908532224146, 0.0, 0.0, 223.08611426783136, 90.87629061661463, 0.0, 0.0, 0.0, 1.0, 0.0]
