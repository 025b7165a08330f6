import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.quality.report import render_report
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.svg import contour, round_values
from hybrid_calib_ros.quality.stated_error import error_sentence
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.records.camera import Dropped, Reason, Verdict
from hybrid_calib_ros.records.printed_board import PrintedBoard
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, simulate

pytest.importorskip("jinja2")

MARKUP = '</title><script>alert("x")</script><img src=x> {{ 7*7 }} $\\frac$ & é'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.sections, self.text = [], [], [], ""
        self.pictures = re.findall(r'role="img"[^>]*>(.*?)</div>', html)
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        self.sections += [attributes["id"]] if tag == "section" and "id" in attributes else []

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def scene():
    bend = BoardBend((0, 0, 0.24, 0.18), ((2, 0),), (0.002,))
    return simulate(LENSES["ultra220"], 0, 20, board_points=grid_points(9, 7), bend=bend, min_visible=0.7)


@pytest.fixture(scope="module")
def result(scene):
    return hc.calibrate(scene.observations)


def test_the_page_holds_everything_and_opens_with_the_verdict(result):
    page = Page(render_report(result))
    assert " ".join(page.sections) == "verdict coverage residuals uncertainty lens models poses board dropped"
    assert all(link.startswith("data:") for link in page.links)
    assert len(page.pictures) >= 8
    for picture in page.pictures:
        assert {"path", "image"} & {element.tag for element in ElementTree.fromstring(picture)[0]}
        assert not re.search(r"\b(nan|inf)\b", re.sub(r"base64,[^\"]*", "", picture))
    assert all(name in page.text for name in (*result.scores, *result.poses, result.id))


def test_the_figures_agree_with_the_truth(scene, result):
    facts = Facts(result)
    assert facts.field_of_view_deg == pytest.approx((220, 220), abs=5)
    assert facts.focal_px == pytest.approx(scene.lens.focal_px[0], rel=0.01)
    assert facts.lit.mean() == pytest.approx(scene.observations.lit.mean(), abs=0.03)
    views = {view.name: view for view in scene.observations.views}
    for fit in facts.view_fits:
        pose = scene.poses[fit.name]
        middle = pose[:3, :2] @ views[fit.name].board_points.mean(axis=0) + pose[:3, 3]
        assert fit.distance_m == pytest.approx(np.linalg.norm(middle), rel=0.01)
        assert fit.tilt_deg == pytest.approx(np.degrees(np.arccos(pose[:3, 2] @ middle / fit.distance_m)), abs=1.5)


def test_a_failed_result_says_what_to_do_and_shows_nothing_of_its_lens():
    flat = simulate(LENSES["pinhole"], 0, 6, board_points=grid_points(7, 5), max_tilt_rad=0.01, face_axis=True)
    result = hc.calibrate(flat.observations)
    page = Page(render_report(result))
    assert page.text.index("Failed: do not use") < page.text.index(result.verdict.reasons[0].advice)
    assert (page.sections, len(page.pictures)) == (["verdict", "coverage", "residuals", "dropped"], 3)
    assert not re.search("Error to expect|Field of view|lookup table|°", page.text)
    assert not {"nan", "inf"} & set(page.text.lower().split())


def test_names_stay_text(result):
    first, *others = result.observations.views
    hostile = replace(
        result,
        camera_name=MARKUP,
        observations=result.observations.with_views([replace(first, name=MARKUP), *others]),
        poses={MARKUP: result.poses[first.name]},
        residuals_px={MARKUP: result.residuals_px[first.name]},
        dropped=(Dropped(MARKUP, MARKUP), Dropped(MARKUP, "wild", (1, 2))),
        verdict=Verdict("weak", (Reason("code", "weak", MARKUP, MARKUP),)),
    )
    page = Page(render_report(hostile))
    assert not {"script", "img"} & set(page.tags)
    assert page.text.count(MARKUP) == 8


def test_the_page_stays_small_with_1400_views(result):
    views = [replace(view, name=f"{copy}/{view.name}") for copy in range(70) for view in result.observations.views]
    many = replace(
        result,
        observations=result.observations.with_views(views),
        poses={view.name: result.poses[view.name.split("/")[1]] for view in views},
        residuals_px={view.name: result.residuals_px[view.name.split("/")[1]] for view in views},
        dropped=tuple(Dropped(view.name, "wild", tuple(range(60))) for view in views),
    )
    html = render_report(many)
    assert len(html) < 1_000_000
    assert "has all 1400" in html


def test_the_found_board_is_split_into_its_flaws(result):
    points = grid_points(9, 7)
    column, row = np.rint(points / 0.03).T
    offsets = np.column_stack([0.004 * points[:, 0] + 0.002 * points[:, 1], 0 * row, 1e-3 * (column == 4)])
    offsets[:, 0] += 2e-4 * np.cos(np.pi * column)
    found = replace(result, printed_board=PrintedBoard(points, offsets), pupil_shift_m=0.005, working_distance_m=0.3)
    facts = Facts(found)
    board = facts.board
    assert (board.stretch, board.shear_deg, board.depth_m) == pytest.approx((0.004, np.degrees(0.002), 1e-3))
    assert board.irregular_rms_m == pytest.approx({"columns": 2e-4, "rows": 0, "corners": 0}, rel=0.01)
    assert 0.003 < facts.pupil_travel_m < 0.006  # between 92 and 112 degrees
    text = " ".join(Page(render_report(found)).text.split())
    for words in ("0.40% further apart", "0.11° off", "0.20 mm RMS", "shift is 5.0 mm", "working distance of 0.3 m"):
        assert words in text


def test_an_exact_board_is_told_from_one_that_was_not_looked_at(result):
    exact = replace(result, printed_board=None, board_bend=None, pupil_shift_m=0.0)
    assert "printed as described" in render_report(exact)
    assert "taken to be exact" in render_report(replace(exact, pupil_shift_m=None))


def test_a_contour_of_the_radius_is_a_whole_circle():
    places = np.indices((30, 40)).transpose(1, 2, 0) - 14.0
    pieces = contour(places, np.linalg.norm(places, axis=2), 10.3)
    assert np.linalg.norm(pieces, axis=2) == pytest.approx(10.3, abs=0.03)
    assert np.linalg.norm(pieces[:, 0] - pieces[:, 1], axis=1).sum() == pytest.approx(2 * np.pi * 10.3, rel=0.01)


@pytest.mark.parametrize(
    ("span", "values"),
    [((0, 1), [0, 0.2, 0.4, 0.6, 0.8, 1]), ((-66, 66), [-50, 0, 50]), ((3, 3), []), ((0, np.nan), [])],
)
def test_axes_are_marked_at_round_values(span, values):
    assert round_values(*span) == pytest.approx(values)


@pytest.mark.skipif(not (shutil.which("chromium") or os.environ.get("CI") == "true"), reason="there is no chromium")
@pytest.mark.slow
def test_a_browser_draws_the_charts(result, tmp_path):
    (tmp_path / "report.html").write_text(render_report(result), encoding="utf-8")
    flags = ["--headless", "--no-first-run", "--window-size=1100,900", *["--no-sandbox"] * (os.geteuid() == 0)]
    flags += [f"--disable-{name}" for name in ("background-networking", "component-update", "gpu", "quic", "sync")]
    files = [f"--user-data-dir={tmp_path}", f"--screenshot={tmp_path}/page.png", (tmp_path / "report.html").as_uri()]
    subprocess.run(["chromium", *flags, *files], check=True, capture_output=True, timeout=180)
    right_half = cv2.imread(str(tmp_path / "page.png"))[:, 550:, ::-1]
    for colour in ("475569", "dcfce7"):  # of the unlit and the covered cells
        assert (right_half == list(bytes.fromhex(colour))).all(axis=2).sum() > 5000


def test_without_jinja2_the_rest_is_saved(result, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert hc.load(result.save(tmp_path)).id == result.id
    assert "jinja2" in caplog.text


def test_the_verdict_leads_with_the_error(result):
    text = " ".join(Page(render_report(result)).text.split())
    assert re.search(rf"(ready to use|worth improving) ?{re.escape(error_sentence(result))}", text)
