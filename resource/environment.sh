# shellcheck shell=bash
# Python environments and the colcon build, for ./run and .ci/run. The caller sets `root` to the repository.

state=$root/.run

# uv compiles no bytecode, so without a cache every start of a node would compile SciPy again.
if [ -n "${PYTHONDONTWRITEBYTECODE:-}" ]; then
  unset PYTHONDONTWRITEBYTECODE
  export PYTHONPYCACHEPREFIX=$state/bytecode
fi

say() { printf 'run: %s\n' "$*" >&2; }
fail() { say "$@"; exit 2; }

# step WHAT STAMP_FILE FINGERPRINT COMMAND...: run the command unless it last succeeded with the same fingerprint.
step() {
  local what=$1 stamp=$2 fingerprint log=$2.log
  fingerprint=$(cksum <<<"$root $3")
  shift 3
  [ "$(cat "$stamp" 2>/dev/null)" != "$fingerprint" ] || return 0
  mkdir -p "$(dirname "$stamp")"
  touch "$state/COLCON_IGNORE"
  (
    ! command -v flock >/dev/null || flock 9
    [ "$(cat "$stamp" 2>/dev/null)" != "$fingerprint" ] || exit 0
    say "$what"
    rm -f "$stamp"
    "$@" >"$log" 2>&1 9>&- || { tail -n 30 "$log" >&2; fail "that failed; the whole log is $log"; }
    echo "$fingerprint" >"$stamp"
  ) 9>"$stamp.lock" || exit
}

# find_python VERSION...: print the first Python of these versions that has venv and its headers.
find_python() {
  local version candidate
  for version in "$@"; do
    for candidate in python3 "python$version" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python3; do
      "$candidate" - "$version" 2>/dev/null <<'EOF' && return
import ensurepip, os, sys, sysconfig
if "%d.%d" % sys.version_info[:2] != sys.argv[1] or not os.path.exists(sysconfig.get_path("include") + "/Python.h"):
    sys.exit(1)
print(os.path.realpath(sys.executable))
EOF
    done
  done
  fail "found no Python (${*// /, }) with venv and headers. On Debian or Ubuntu: apt install python3-venv python3-dev"
}

# pip_install VENV ARGUMENTS...: uv is ten times as fast, but only pip reads pip's own settings, such as a mirror.
pip_install() {
  local venv=$1
  shift
  { [ -x "$venv/bin/uv" ] || "$venv/bin/python" -m pip install uv; } &&
    "$venv/bin/uv" pip install --python "$venv/bin/python" "$@" && return
  "$venv/bin/python" -m pip install "$@"
}

# make_venv VENV "VERSIONS" REQUIREMENTS...: the requirements are the names of files under requirements/.
make_venv() {
  local venv=$1 versions=$2 name python arguments=()
  shift 2
  for name in "$@"; do arguments+=(-r "$root/requirements/$name.txt"); done
  # shellcheck disable=SC2086
  python=${HYBRID_CALIB_PYTHON:-$(find_python $versions)} || return
  rm -rf "$venv"
  "$python" -m venv "$venv" && pip_install "$venv" "${arguments[@]}"
}

# requirements NAME...: the text of those files.
requirements() {
  local name
  for name in "$@"; do cat "$root/requirements/$name.txt"; done
}

install_wheels() {
  rm -rf "$1"/../{build,install,built,tf2_msgs}
  make_venv "$@" || return
  # The wheels' CMake files name the include folders of the machine that built them.
  "$1/bin/python" - <<'EOF'
import pathlib, re, sys, sysconfig
import numpy

for path in pathlib.Path(sys.prefix, "share").rglob("*.cmake"):
    text = path.read_text()
    mended = re.sub(r'/opt/python/[^";]*/numpy/_?core/include', numpy.get_include(), text)
    mended = re.sub(r'/opt/python/[^";]*/include/python3[.\d]*', sysconfig.get_path("include"), mended)
    if mended != text:
        path.unlink()  # uv links files from its cache, which must stay as it is
        path.write_text(mended)
EOF
}

# generate_tf2_msgs FOLDER VENV: it has no wheel, and /tf_static needs only this message of it, and only for Python.
generate_tf2_msgs() {
  need_compiler
  rm -rf "$1"
  mkdir -p "$1/src/msg"
  echo 'geometry_msgs/TransformStamped[] transforms' >"$1/src/msg/TFMessage.msg"
  cat >"$1/src/package.xml" <<'EOF'
<package format="3">
  <name>tf2_msgs</name> <version>0.0.0</version> <description>TFMessage alone</description> <license>Apache-2.0</license>
  <maintainer email="nobody@example.com">nobody</maintainer>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
EOF
  cat >"$1/src/CMakeLists.txt" <<'EOF'
cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
foreach(package ament_cmake rosidl_default_generators geometry_msgs)
  find_package(${package} REQUIRED)
endforeach()
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
EOF
  cmake -S "$1/src" -B "$1/build" -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$2/bin/python3" "-DCMAKE_INSTALL_PREFIX=$2" &&
    cmake --build "$1/build" --target install
}

# use_wheels kilted|jazzy
use_wheels() {
  local venv=$state/$1/venv versions="3.12 3.11 3.10 3.13 3.14" names=(ros-kilted newest page test browser) folder
  [ "$1" = kilted ] || { versions="3.12 3.11 3.10"; names=(ros-jazzy jazzy page test browser); }
  [ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the ROS 2 wheels are for Linux on x86-64 only. Source a ROS 2 first, or go without ROS: pip install ."
  unset AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH PYTHONPATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
  step "installing ROS 2 ($1) and the libraries into .run/, once" "$state/$1/installed" \
    "${HYBRID_CALIB_PYTHON:-} $(requirements "${names[@]}")" install_wheels "$venv" "$versions" "${names[@]}"
  export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv LD_LIBRARY_PATH=$venv/lib
  # With the library path set here, the wheels need not start every Python twice to set it.
  for folder in "$venv"/lib/python3*/site-packages/ros_*.libs; do LD_LIBRARY_PATH+=:$folder; done
  export _ROS_WHEELS_BOOTSTRAP_COMPLETE=1
  step "generating tf2_msgs, once" "$state/$1/tf2_msgs/generated" "$(declare -f generate_tf2_msgs)" \
    generate_tf2_msgs "$state/$1/tf2_msgs/work" "$venv"
}

# use_sourced [test]: rosdep installs the libraries there. Wheels laid over them could break cv_bridge.
use_sourced() {
  local module missing=() needs=(numpy:numpy scipy:scipy cv2:opencv yaml:yaml colcon_core:colcon-common-extensions)
  [ "${1:-}" != test ] || needs+=(pytest:pytest hypothesis:hypothesis)
  python3 -c 'import rclpy' 2>/dev/null ||
    fail "$(command -v python3) cannot import rclpy. Source ROS 2 and leave any venv or conda environment," \
      "or use the wheels: HYBRID_CALIB_ROS=kilted ./run ..."
  for module in "${needs[@]}"; do
    python3 -c "import importlib.util as u, sys; sys.exit(not u.find_spec('${module%:*}'))" ||
      missing+=("python3-${module#*:}")
  done
  [ ${#missing[@]} = 0 ] ||
    fail "the sourced ROS 2 lacks some libraries. Install them: sudo apt install ${missing[*]}" \
      "(or use the wheels, which need no root: HYBRID_CALIB_ROS=kilted ./run ...)"
}

need_compiler() {
  local tool
  for tool in cmake make c++; do
    command -v $tool >/dev/null || fail "$tool is missing. On Debian or Ubuntu: apt install build-essential cmake"
  done
}

build() {
  need_compiler
  # CMake refuses to export an include folder that lies inside the source tree, as NumPy's under .run/ would.
  mkdir -p "$1/src"
  ln -sfn "$root"/{CMakeLists.txt,package.xml,action,config,examples,hybrid_calib_ros,include,launch,msg,resource,srv} "$1/src"
  colcon_build "$1" || { rm -rf "$1/build" "$1/install" && colcon_build "$1"; }
}

colcon_build() {
  colcon --log-base "$1/log" build --paths "$1/src" --build-base "$1/build" --install-base "$1/install" \
    --symlink-install --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$(command -v python3)"
}

# use_ros [test]: leave this shell with ROS 2 and the built package on its paths.
use_ros() {
  local ros=${HYBRID_CALIB_ROS:-} folder sources
  [ -n "$ros" ] || { [ -n "${ROS_DISTRO:-}" ] && [ -n "${AMENT_PREFIX_PATH:-}" ] && ros=sourced; } || ros=kilted
  folder=$state/$ros
  case $ros in
    sourced) use_sourced "$@"; folder+=-${ROS_DISTRO:-ros} ;;
    kilted | jazzy) use_wheels "$ros" ;;
    *) fail "HYBRID_CALIB_ROS must be sourced, kilted or jazzy, not '$ros'" ;;
  esac
  sources=$(cd "$root" && cat CMakeLists.txt package.xml resource/script.in msg/* srv/* action/* && ls config/*.yaml launch/*.py)
  step "building the package with colcon, once (a minute or two)" "$folder/built" "$(python3 -V) $sources" build "$folder"
  # By hand, because colcon's setup scripts fail on a path with a space.
  local prefix=$folder/install/hybrid_calib_ros generated
  generated=$(find "$prefix" -type d -name '*-packages' -print -quit)
  export PATH=$prefix/bin:$PATH AMENT_PREFIX_PATH=$prefix:$AMENT_PREFIX_PATH
  export CMAKE_PREFIX_PATH=$prefix${CMAKE_PREFIX_PATH:+:$CMAKE_PREFIX_PATH}
  export LD_LIBRARY_PATH=$prefix/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
  # The source tree comes first, so that edits and new modules need no build.
  export PYTHONPATH=$root:$generated${PYTHONPATH:+:$PYTHONPATH}
}
