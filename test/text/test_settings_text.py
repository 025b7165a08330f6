import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.text.files import decode_text, read_text
from hybrid_calib_ros.text.safe_yaml import parse_yaml, read_yaml
from hybrid_calib_ros.text.sizes import parse_size

CLEAN = "board:\n  size: 8x6\n  square: 0.025\n"


@pytest.mark.parametrize("text", ["8x6", "8X6", "8×6", " 8 x 6 ", "8*6", "\uff18\uff58\uff16", "08x06"])
def test_sizes_as_typed(text):
    assert parse_size(text) == (8, 6)


@pytest.mark.parametrize("text", ["", "8", "8x", "0x6", "8x6x2", "8.5x6", "-8x6", "8,6", "9" * 5000 + "x6"])
def test_bad_sizes_name_the_setting(text):
    with pytest.raises(InputError, match="--size must be"):
        parse_size(text, "--size")


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a\ufeff")),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_text_survives_any_marked_encoding(text, encoding, newline):
    text = f"name: {text}"
    assert decode_text(text.replace("\n", newline).encode(encoding), "file") == text


def test_unreadable_files_are_named(tmp_path):
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    for name, cause in (("absent", "No such file"), ("", "a folder"), ("photo.png", "not text")):
        with pytest.raises(InputError, match=f"{tmp_path / name}.*{cause}"):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-16"),
        ("%YAML:1.0\n" + CLEAN).encode("utf-8-sig"),
        ("%YAML 1.2\n---\n" + CLEAN + "---\n").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace(": ", ":").encode(),
        CLEAN.replace("8x6", "\u201c8x6\u201d").encode(),
        CLEAN.replace("0.025", "25e-3").encode(),
        CLEAN.replace("board:", "board: !!opencv-matrix").encode(),
    ],
)
def test_saved_forms_of_yaml(tmp_path, data):
    (tmp_path / "a.yaml").write_bytes(data)
    assert read_yaml(tmp_path / "a.yaml") == {"board": {"size": "8x6", "square": 0.025}}


def test_no_octal_hexadecimal_or_dates():
    assert parse_yaml("[010, 0x6, 1:30, 2024-13-45]", "a") == [10, "0x6", "1:30", "2024-13-45"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "  size: 9x6\n", "line 4.*'size' is given twice"),
        ("a: [1, 2\nb: 3\n", "line 2"),
        ("a: 1\n---\na: 2\n", "2 YAML documents"),
        ("a: !!python/name:os.getcwd ''\n", "line 1.*constructor"),
        ("a: !!int x\n", "cannot read"),
        ("a: &a [*a]\n", "limit"),
    ],
)
def test_bad_yaml_is_named(text, cause):
    with pytest.raises(InputError, match=rf"a\.yaml.*{cause}"):
        parse_yaml(text, "a.yaml")


words = st.text("abcxyz_", min_size=1)
scalars = st.integers(-(10**9), 10**9) | st.floats(allow_nan=False) | st.booleans() | words


@given(
    st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=10), st.booleans()
)
def test_what_pyyaml_writes_reads_back(value, flow):
    assert parse_yaml(yaml.safe_dump(value, default_flow_style=flow), "a") == value


@given(st.text("ab1:-[]{}&*!|>%#,?'\"\t \n<", max_size=30))
def test_any_text_parses_or_raises_an_input_error(text):
    try:
        assert isinstance(parse_yaml(text, "a.yaml"), dict | list | str | int | None)
    except InputError as error:
        assert str(error).startswith("a.yaml")
