"""Other tools' formats, one module each."""

from hybrid_calib_ros.formats.exports import (
    basalt,
    colmap,
    kalibr,
    ocamcalib,
    opencv,
    openvins,
    orbslam3,
    ros,
    schoeps,
    vins,
)

FORMATS = {
    module.FORMAT.name: module.FORMAT
    for module in (ros, opencv, kalibr, openvins, orbslam3, vins, basalt, colmap, ocamcalib, schoeps)
}
