"""Generic-parametric hybrid camera calibration."""

from pkgutil import extend_path

# Lets a source tree find the message modules that colcon generates under the same package name.
__path__ = extend_path(__path__, __name__)
