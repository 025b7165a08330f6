"""For `pip install`: the library and `hybrid-calib`, with no ROS and no compiler. colcon uses CMakeLists.txt."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

FIND_OPENCV = """
import importlib.util, numpy
if importlib.util.find_spec("cv2"):
    print(*numpy.__version__.split(".")[:2], sep=".")
"""


def builds_for_elsewhere() -> bool:
    """Whether the wheel is one to keep, as from `pip wheel`, and not one that `pip install` puts in place at once.

    A build is not told which, so this looks at the command that started it. Only Linux shows that.
    """
    try:
        return b"install" not in Path(f"/proc/{os.getppid()}/cmdline").read_bytes().split(b"\0")
    except OSError:
        return False


def opencv_and_numpy() -> list[str]:
    """An OpenCV that is there already stays, and so does the NumPy that it and cv_bridge were built for.

    pip cannot see to that: it does not know a system's OpenCV, and PyPI's four all install into the one folder cv2.
    """
    # pip hides the environment's packages from a build by these two variables.
    unhidden = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    if not builds_for_elsewhere():
        found = subprocess.run([sys.executable, "-c", FIND_OPENCV], env=unhidden, capture_output=True, text=True)
        if found.returncode == 0 and found.stdout.strip():
            return [f"numpy>=1.21,=={found.stdout.split()[-1]}.*"]
    return ["numpy>=1.21", "opencv-python-headless>=4.7"]  # from 4.7 on, the marker dictionaries need no contrib build


here = Path(__file__).parent
package = ElementTree.parse(here / "package.xml").getroot()
readme = here / "README.md"

setup(
    name=package.findtext("name"),
    version=package.findtext("version"),
    description=" ".join(package.findtext("description").split()),
    long_description=readme.read_text(encoding="utf-8") if readme.exists() else "",
    long_description_content_type="text/markdown",
    maintainer=package.findtext("maintainer"),
    maintainer_email=package.find("maintainer").get("email"),
    license=package.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=["hybrid_calib_ros*"], exclude=["hybrid_calib_ros.nodes*"]),
    package_data={"": ["**/*.css", "**/*.html", "**/*.js", "**/*.svg", "py.typed"]},
    install_requires=[
        *opencv_and_numpy(),
        "scipy>=1.8",
        "PyYAML",
        "threadpoolctl",
        "Jinja2",
        "tqdm",
        "backports.zstd; python_version < '3.14'",
        "lz4",
    ],
    entry_points={"console_scripts": ["hybrid-calib = hybrid_calib_ros.cli:main"]},
)
