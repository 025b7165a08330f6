from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.target_file import SETTINGS, read_target, target_yaml
from hybrid_calib_ros.targets import make_target

APRILGRID = "target_type: 'aprilgrid'\ntagCols: 7\ntagRows: 5\ntagSize: 0.04\ntagSpacing: 0.25\ncodeOffset: 40\n"
KALIBR_GRID = "target_type: {}\ntargetCols: 5\ntargetRows: 4\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "board.yaml").write_text(text, encoding=encoding)
        return read_target(tmp_path / "board.yaml")

    return read_text


def test_the_sample_of_version_1_is_read():
    expected = make_target("charuco", "11x8", 0.02, 0.015, "4x4_250", first_id=10, legacy_layout=True)
    assert read_target(Path(__file__).parents[1] / "samples" / "target_v1.yaml") == expected


@pytest.mark.parametrize(
    "target",
    [
        make_target(square=1e-5, square_height=0.03),
        make_target("charuco", "5x4", 0.04, 0.03, "aruco_orig", first_id=3, legacy_layout=True),
        make_target("aprilgrid", "3x2", 0.1, tag_spacing=0.2, first_id=7, tag_border=1),
        make_target("circles"),
        make_target("acircles", "4x11"),
    ],
)
def test_a_written_file_gives_the_same_board(read, target):
    assert read(target_yaml(target)) == target


def test_kalibrs_three_kinds(read):
    assert read(APRILGRID) == make_target("aprilgrid", "7x5", 0.04, tag_spacing=0.25, first_id=40)
    board = read(KALIBR_GRID.format("checkerboard") + "rowSpacingMeters: 0.03\ncolSpacingMeters: 0.05")
    np.testing.assert_allclose(board.board_points()[[1, 5, -1]], [[0.05, 0], [0, 0.03], [0.2, 0.09]])
    circles = KALIBR_GRID.format("circlegrid") + "spacingMeters: 0.02\nasymmetricGrid: "
    assert read(circles + "False") == make_target("circles", "5x4", 0.02)
    np.testing.assert_allclose(read(circles + "True").board_points()[[4, 5]], [[0.16, 0], [0.02, 0.02]])


def test_kalibrs_own_files(shared):
    folder = shared / "files" / "kalibr"
    assert read_target(folder / "target_aprilgrid.yaml") == make_target("aprilgrid", "6x6", 0.03)
    assert read_target(folder / "target_checkerboard.yaml") == make_target("chessboard", "8x5", 0.101)


def test_files_as_people_type_them(read):
    typed = "Target Type: AprilGrid\r\nTAGCOLS: '7'\r\ntag_rows: 5.0\r\ntagSize: 0,04\r\ntagSpacing:\t.25\r\n"
    assert read(typed + "codeOffset: 40", "utf-16") == read(APRILGRID)
    assert read("Pattern: Chessboard\nsize: 9 × 7\nsquare: 2e-2", "utf-8-sig") == make_target(size="9x7", square=0.02)
    assert read("pattern: circles\nsize: [9, 7]\nsquare: 0.02") == make_target("circles", "9x7", 0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "key: value"),
        ("image_width: 640", "no target file"),
        ("format_version: 2\npattern: circles", "format_version is 2"),
        ("pattern: circles\nsize: 4x4", "square is missing"),
        ("pattern: circles\nsize: 4x4\nsqare: 1", "'sqare' is not a key"),
        ("pattern: circles\nsize: 4x4\nSize: 5x5", "the same key"),
        ("target_type: hexagons", "'hexagons'"),
        (APRILGRID.replace("0.04", "40 mm"), "tagSize must be a number"),
        (APRILGRID.replace("7", "7.5"), "tagCols must be a whole number"),
        (APRILGRID.replace("tagRows: 5", ""), "tagRows is missing"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(read, text, cause):
    with pytest.raises(InputError, match=f"board.yaml.*{cause}"):
        read(text)


@given(
    st.sampled_from(["chessboard", "charuco", "aprilgrid"]),
    st.dictionaries(
        st.sampled_from(SETTINGS),
        st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.lists(st.integers(-1, 9))),
        max_size=2,
    ),
)
def test_any_values_give_a_sound_board_or_a_refusal(tmp_path_factory, pattern, changes):
    path = tmp_path_factory.mktemp("target") / "board.yaml"
    path.write_text(yaml.safe_dump({"pattern": pattern, "size": "5x4", "square": 0.1, **changes}))
    with suppress(InputError):
        assert np.isfinite(read_target(path).board_points()).all()
