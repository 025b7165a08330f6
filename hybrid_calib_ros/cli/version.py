"""The version of the code that is running. package.xml is its one source."""

from __future__ import annotations

from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

_NAME = "hybrid_calib_ros"


def installed_version() -> str:
    """Only what lies with this very code counts: another copy may be installed too, by pip or in an underlay."""
    home = Path(__file__).resolve().parents[2]
    for wheel in metadata.distributions(name=_NAME, path=[str(home)]):
        if not (home / "setup.py").exists():  # a source tree's metadata is left over from some earlier build
            return wheel.version
    # A source tree has the manifest at its top, and colcon puts it under the prefix that holds the Python folder.
    for path in (home / "package.xml", *(prefix / "share" / _NAME / "package.xml" for prefix in home.parents)):
        if path.is_file() and (package := ElementTree.parse(path)).findtext("name") == _NAME:
            return package.findtext("version", "").strip()
    return "(version unknown)"
