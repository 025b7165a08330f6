"""The two installations that ./run does not use: a wheel without ROS, and a plain colcon build."""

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


def test_the_wheel_is_whole_and_calibrates(clone, tmp_path):
    pip = [sys.executable, "-m", "pip"]
    run([*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", "dist", clone], tmp_path)
    (wheel,) = (tmp_path / "dist").glob("hybrid_calib_ros-*-py3-none-any.whl")
    files = {str(path.relative_to(clone)) for path in (clone / "hybrid_calib_ros").rglob("*.*")}
    assert {name for name in files if "/nodes/" not in name} <= set(zipfile.ZipFile(wheel).namelist())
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
