"""The target flags, and the pages that `hybrid-calib target` prints."""

import argparse
import shutil
import subprocess

import cv2
import numpy as np
import pytest

from hybrid_calib_ros.cli import main
from hybrid_calib_ros.cli.target_flags import add_target_flags, target_flags_given, target_from_flags
from hybrid_calib_ros.formats.target_pdf import choose_paper
from hybrid_calib_ros.targets import make_target

DPI = 150


def parse(flags):
    parser = argparse.ArgumentParser()
    add_target_flags(parser)
    return parser.parse_args(flags.split())


def test_flags_mean_what_they_do_in_camera_calibration():
    assert not target_flags_given(parse(""))
    assert len(target_from_flags(parse("")).board_points()) == 8 * 6
    board = target_from_flags(parse("-p charuco -s 7X5 -q 0.04 -m 0.03 -d DICT_5X5_250"))
    assert board == make_target("charuco", (7, 5), 0.04, 0.03, "5x5_250")
    assert len(board.board_points()) == 6 * 4
    assert target_from_flags(parse("-p acircles -s 11x4")) == target_from_flags(parse("-p acircles -s 4x11"))


def test_ros_parameters_leave_settings_out_with_zeros():
    assert make_target("circles", "5x4", 1, 0.0, "", 0.0, 0, square_height=0.0) == make_target("circles", "5x4", 1.0)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-p hexagons", "one of chessboard, charuco"),
        ("-s 8", "such as 8x6"),
        ("-p charuco -s 3x3", "at least 3x4 squares"),
        ("-s 8x1", "too small"),
        ("-s 9999x6", "past the limit"),
        ("-s 8x6 -s 7x5", "one board"),
        ("-q 25mm", "25 mm is 0.025"),
        ("-q nan", "square must be a number"),
        ("-q 0", "square must be a number"),
        ("-q 25", "--square is in metres"),
        ("-q 0.1 --paper a4", "fits on a4"),
        ("-m 0.02", "belongs to the pattern charuco"),
        ("-p charuco", "needs charuco_marker_size"),
        ("-p charuco -m 0.03 -d 4x4_50", "25% to 95%"),
        ("-p charuco -m 0.02 -d 3x3", "choose from 4x4_50"),
        ("-p charuco -m 0.02 -d 4x4_50 -s 14x9", "4x4_50 ends at 49"),
        ("-p aprilgrid --tag-spacing 0.009", "it is no length"),
        ("-p aprilgrid --first-id -1", "whole number"),
        ("-p aprilgrid --tag-border 3", "1 or 2"),
        ("--target board.yaml -s 8x6", "leave out size"),
        ("--target absent.yaml", "absent.yaml"),
        ("-o board.png", "must end in .pdf"),
    ],
)
def test_bad_flags_are_refused_with_their_cause(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["target", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_written_target_file_serves_as_the_flags(tmp_path):
    path = tmp_path / "board.yaml"
    assert main(["target", "-p", "aprilgrid", "--first-id", "40", "-o", str(path)]) == 0
    assert target_from_flags(parse(f"--target {path}")) == make_target("aprilgrid", first_id=40)


def test_the_smallest_paper_is_chosen():
    assert [choose_paper(make_target(square=side))[0] for side in (0.025, 0.03, 0.1, 0.2)] == ["a4", "a3", "a0", "fit"]


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="poppler-utils is not installed")
@pytest.mark.parametrize(
    ("flags", "paper", "note"),
    [
        ("", "auto", ""),
        ("-s 6x5 --square-height 0.02", "letter", ""),
        ("-p charuco -s 8x6 -m 0.018 -d 4x4_50", "auto", "current layout"),
        ("-p charuco -s 10x6 -m 0.018 -d 5x5_100 --legacy-layout --first-id 20", "auto", "legacy layout"),
        ("-p aprilgrid -s 7x5", "auto", ""),
        ("-p aprilgrid -s 4x3 --tag-border 1 --first-id 40", "fit", "1 bit"),
        ("-p circles -s 7x5", "auto", ""),
        ("-p acircles -s 4x11 -q 0.02", "auto", ""),
    ],
)
def test_a_printed_board_is_true_to_scale_and_is_found_by_the_flags_in_its_margin(flags, paper, note, tmp_path):
    pdf = tmp_path / "board.pdf"
    assert main(["target", *flags.split(), "--paper", paper, "--output", str(pdf)]) == 0
    margin = subprocess.run(["pdftotext", "-raw", pdf, "-"], capture_output=True, text=True, check=True)
    assert not margin.stderr  # where poppler reports a malformed file
    board = target_from_flags(parse(margin.stdout.splitlines()[0]))
    assert board == target_from_flags(parse(flags))

    subprocess.run(["pdftoppm", "-gray", "-singlefile", "-r", str(DPI), pdf, tmp_path / "page"], check=True)
    detection = board.detect(cv2.imread(str(tmp_path / "page.pgm"), cv2.IMREAD_GRAYSCALE))
    assert len(detection.ids) == len(board.board_points())
    assert note in detection.note
    assert "mirrored" not in detection.note
    on_paper_m = detection.pixels * 0.0254 / DPI
    apart_on_paper, apart_on_board = (
        np.linalg.norm(points[:, None] - points, axis=2) for points in (on_paper_m, detection.board_points)
    )
    assert np.abs(apart_on_paper - apart_on_board).max() < 1e-4
