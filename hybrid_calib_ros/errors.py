"""The errors whose text is meant for users."""


class InputError(ValueError):
    """A file, message or option is malformed or past a limit. The command line exits with 2."""


class CalibrationError(RuntimeError):
    """The input is well formed but cannot give a calibration. The command line exits with 1."""


class SetupError(CalibrationError):
    """The cameras are connected or named wrongly, so no further view would give a calibration."""
