import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from hybrid_calib_ros import calibration, models, targets
from hybrid_calib_ros.cli import arguments, target_flags
from hybrid_calib_ros.formats import exports, target_pdf
from hybrid_calib_ros.models import rectification


def test_the_flags_offer_what_the_library_has():
    assert arguments.CAMERA_INFO_MODELS == models.CAMERA_INFO_MODELS
    assert tuple(exports.FORMATS) == arguments.FORMATS
    assert arguments.METHODS == calibration.METHODS
    assert tuple(target_pdf.PAPERS_MM) == arguments.PAPERS
    assert tuple(rectification.PROJECTIONS) == arguments.PROJECTIONS
    assert tuple(targets.PATTERNS) == target_flags.PATTERNS


def run_bare(folder, *words):
    """With no site-packages, so with no NumPy."""
    command = [sys.executable, "-E", "-S", "-m", "hybrid_calib_ros.cli", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("verb", [(), ("calibrate",), ("export",)])
def test_help_needs_no_library(pytestconfig, verb):
    assert run_bare(pytestconfig.rootpath, *verb, "--help").startswith(" ".join(("usage: hybrid-calib", *verb)))


def test_the_version_of_a_source_tree(pytestconfig):
    version = ElementTree.parse(pytestconfig.rootpath / "package.xml").findtext("version")
    assert run_bare(pytestconfig.rootpath, "--version") == f"hybrid-calib {version}\n"


@pytest.mark.parametrize(("by_pip", "version"), [(False, "7.0.0"), (True, "8.0.0")])
def test_the_version_is_that_of_the_copy_that_runs(pytestconfig, tmp_path, by_pip, version):
    site, share = tmp_path / "lib/python3/site-packages", tmp_path / "share/hybrid_calib_ros"
    source = pytestconfig.rootpath / "hybrid_calib_ros"
    shutil.copytree(source / "cli", site / "hybrid_calib_ros/cli")
    for name in ("__init__.py", "errors.py"):
        shutil.copy(source / name, site / "hybrid_calib_ros")
    share.mkdir(parents=True)
    (share / "package.xml").write_text("<package><name>hybrid_calib_ros</name><version>7.0.0</version></package>")
    if by_pip:
        (info := site / "hybrid_calib_ros-8.0.0.dist-info").mkdir()
        (info / "METADATA").write_text("Name: hybrid_calib_ros\nVersion: 8.0.0\n")
    assert run_bare(site, "--version") == f"hybrid-calib {version}\n"
