"""The camera models, one module each. Start at `base.py`; `generic.py` is the lookup table.

docs/architecture.md has the steps to add one.
"""

from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.double_sphere import DoubleSphere
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.models.eucm import ExtendedUnified
from hybrid_calib_ros.models.mei import Mei
from hybrid_calib_ros.models.pinhole import PlumbBob, Radial2, Radial3, RationalPolynomial
from hybrid_calib_ros.models.scaramuzza import Scaramuzza

_MODELS: tuple[type[ParametricModel], ...] = (
    Radial2,
    Radial3,
    Scaramuzza,
    PlumbBob,
    RationalPolynomial,
    Equidistant,
    DoubleSphere,
    ExtendedUnified,
    Mei,
)
PARAMETRIC_MODELS = {model.name: model for model in _MODELS}
CAMERA_INFO_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
