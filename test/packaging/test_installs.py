"""The installations that ./run does not use: pip, alone and beside a ROS, a wheel, and a plain colcon build."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from hybrid_calib_ros.formats.corners import write_corners
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

ROOT = Path(__file__).parents[2]
SYSTEM_PYTHON = "/usr/bin/python3"
BRIDGE = """
import cv2, numpy
from cv_bridge import CvBridge
message = CvBridge().cv2_to_imgmsg(numpy.full((4, 4, 3), 200, numpy.uint8), "bgr8")
print(cv2.__file__, cv2.__version__, numpy.__file__, numpy.__version__)
print(CvBridge().imgmsg_to_cv2(message, "mono8").sum())
"""
# What a sourced ROS and the wheels' ROS set. A new environment must not see this one's packages.
UNSOURCED = {"PYTHONPATH": "", "LD_LIBRARY_PATH": "", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}


@pytest.fixture
def clone(tmp_path):
    return shutil.copytree(
        ROOT,
        tmp_path / "src" / "hybrid_calib_ros",
        ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "install", "log"),
    )


def run(command, folder, **environment):
    done = subprocess.run(command, cwd=folder, env={**os.environ, **environment}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def calibrates(command, folder, **environment):
    write_corners(simulate(LENSES["linear"], 0, 10).observations, folder / "corners.csv")
    run([*command, "calibrate", "corners.csv", "--image-size", "1920x1080", "--output", "out"], folder, **environment)
    return {path.name for path in (folder / "out").iterdir()} >= {"camera_info.yaml", "report.html"}


def package_files(clone):
    return {str(path.relative_to(clone)) for path in (clone / "hybrid_calib_ros").rglob("*.*")}


def pip_install(python, source, folder, *venv_options):
    """A real installation, with pip's build isolation and its index, into the new environment `folder`/venv."""
    run([python, "-m", "venv", "--without-pip", *venv_options, "venv"], folder, **UNSOURCED)
    pip = [sys.executable, "-m", "pip", "--python", "venv/bin/python"]
    try:
        run([*pip, "install", "--retries", "1", "--no-compile", source], folder, **UNSOURCED)
    except AssertionError as error:
        if "NewConnectionError" in str(error) and not os.environ.get("CI"):
            pytest.skip("pip cannot reach its index")
        raise


def test_pip_from_git_into_an_empty_environment_runs_the_main_job(clone, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
        run([*git, *arguments], clone)
    pip_install(sys.executable, f"git+{clone.as_uri()}", tmp_path)
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    assert {name for name in package_files(clone) if "/nodes/" not in name} <= package_files(site)
    assert calibrates([tmp_path / "venv/bin/hybrid-calib"], tmp_path, **UNSOURCED)
    assert run([tmp_path / "venv/bin/hybrid-calib", "--version"], tmp_path, **UNSOURCED).startswith("hybrid-calib 0.")


def test_pip_beside_a_ros_leaves_its_opencv_and_numpy_alone(clone, tmp_path):
    try:
        before = run([SYSTEM_PYTHON, "-c", BRIDGE], tmp_path, **UNSOURCED)
    except (AssertionError, FileNotFoundError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("python3-cv-bridge is not installed")
    pip_install(SYSTEM_PYTHON, clone, tmp_path, "--system-site-packages")
    assert run([tmp_path / "venv/bin/python", "-c", BRIDGE], tmp_path, **UNSOURCED) == before
    assert calibrates([tmp_path / "venv/bin/hybrid-calib"], tmp_path, **UNSOURCED)


def test_the_wheel_is_whole_and_calibrates(clone, tmp_path):
    pip = [sys.executable, "-m", "pip"]
    run([*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", "dist", clone], tmp_path)
    (wheel,) = (tmp_path / "dist").glob("hybrid_calib_ros-*-py3-none-any.whl")
    archive = zipfile.ZipFile(wheel)
    assert {name for name in package_files(clone) if "/nodes/" not in name} <= set(archive.namelist())
    # It goes to other environments, so it must not rely on this one's OpenCV.
    (metadata,) = (name for name in archive.namelist() if name.endswith("/METADATA"))
    assert b"Requires-Dist: opencv-python-headless" in archive.read(metadata)
    run([*pip, "install", "--no-deps", "--target", "site", wheel], tmp_path)
    assert calibrates([tmp_path / "site/bin/hybrid-calib"], tmp_path, PYTHONPATH=str(tmp_path / "site"))


@pytest.mark.skipif(not shutil.which("colcon"), reason="there is no colcon")
def test_a_plain_colcon_build_installs_everything(clone, tmp_path):
    def without_ours(variable):
        parts = os.environ.get(variable, "").split(os.pathsep)
        return os.pathsep.join(part for part in parts if part != str(ROOT) and "install/hybrid_calib_ros" not in part)

    paths = ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH", "LD_LIBRARY_PATH", "PATH", "PYTHONPATH")
    environment = {variable: without_ours(variable) for variable in paths} | {"COLCON_PREFIX_PATH": ""}
    run(["colcon", "build"], tmp_path, **environment)
    (site,) = (path.parents[1] for path in tmp_path.glob("install/**/hybrid_calib_ros/calibration.py"))
    assert package_files(clone) <= package_files(site)
    shutil.rmtree(clone)
    sourced = ["bash", "-c", 'source install/setup.bash && exec "$@"', "bash"]
    assert calibrates([*sourced, "hybrid-calib"], tmp_path, **environment)
    imports = "import hybrid_calib_ros.nodes.calibration.node, hybrid_calib_ros as hc\n"
    imports += "print(hc.calibrate.__name__, hc.__file__)"
    assert run([*sourced, "python3", "-c", imports], tmp_path, **environment).startswith(
        f"calibrate {tmp_path}/install"
    )
    prefix = tmp_path / "install/hybrid_calib_ros"
    assert os.access(prefix / "lib/hybrid_calib_ros/publisher", os.X_OK)
    assert (prefix / "share/hybrid_calib_ros/launch/publish.launch.py").exists()

    (tmp_path / "user").mkdir()
    (tmp_path / "user/main.cpp").write_text("#include <hybrid_calib_ros/lookup_table.hpp>\nint main() {}\n")
    (tmp_path / "user/CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(user)\nfind_package(hybrid_calib_ros REQUIRED)\n"
        "add_executable(user main.cpp)\ntarget_link_libraries(user hybrid_calib_ros::lookup_table)\n"
    )
    run([*sourced, "bash", "-c", "cmake -S user -B user/build && cmake --build user/build"], tmp_path, **environment)
