import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.parameter_file import parameter_file_text, read_parameter_file

CLEAN = "/**/capture:\n  ros__parameters:\n    size: 8x6\n    first_id: 3\n"


def read(folder, content):
    (folder / "parameters.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_parameter_file(folder / "parameters.yaml")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("  ", "\t"),
        "# our robot\n\nCapture:\n  ROS_parameters:\n    Size : '8x6'\n\n    First-Id: 3\n    square:\n",
        "capture:\n  size: 8x6\n  first_id: 3\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == {"/**/capture": {"size": "8x6", "first_id": 3}}


def test_namespaces_and_files_without_a_node_name(tmp_path):
    assert read(tmp_path, "/Left:\n  capture:\n    ros__parameters: {a: {b: 1}}") == {"/Left/capture": {"a.b": 1}}
    assert read(tmp_path, "square: 0.03") == {"/**": {"square": 0.03}}
    assert read(tmp_path, "# nothing yet") == {}


@pytest.mark.parametrize(
    ("content", "cause"),
    [("size: 8x6\nSize: 9x6", "twice"), ("a: 1\n b: [", "line 2"), ("just words", "name: value"), ("[" * 99, "limit")],
)
def test_what_is_ambiguous_is_refused_with_the_file(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"parameters\.yaml.*{cause}"):
        read(tmp_path, content)


@given(st.text() | st.sampled_from(["0x6", "true", "a: b", '"', "\x85"]) | st.integers() | st.booleans())
def test_text_stays_text(value):
    assert yaml.safe_load(parameter_file_text({"/**": {"name": value}})) == {
        "/**": {"ros__parameters": {"name": value}}
    }
