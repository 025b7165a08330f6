"""For `pip install`: the library and `hybrid-calib`, with no ROS and no compiler. colcon uses CMakeLists.txt."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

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
    package_data={"": ["**/*.css", "**/*.html", "**/*.j2", "**/*.jinja", "py.typed"]},
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "opencv-python-headless>=4.7",  # from 4.7 on, the marker dictionaries need no contrib build
        "PyYAML",
        "threadpoolctl",
        "matplotlib>=3.5",
        "Jinja2",
        "tqdm",
        "rosbags",
    ],
    entry_points={"console_scripts": ["hybrid-calib = hybrid_calib_ros.cli:main"]},
)
