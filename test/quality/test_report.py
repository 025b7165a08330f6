import base64
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.board_bend import BoardBend
from hybrid_calib_ros.quality.report import render_report
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.record import Dropped, Reason, Verdict
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, simulate

pytest.importorskip("jinja2")
matplotlib = pytest.importorskip("matplotlib")

MARKUP = '</title><script>alert("x")</script><img src=x> {{ 7*7 }} $\\frac$ & é'
CHARTS = "hybrid_calib_ros.quality.report.charts"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.sections, self.text = [], [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        self.sections += [attributes["id"]] if tag == "section" and "id" in attributes else []

    def handle_data(self, data):
        self.text += data

    @property
    def pictures(self):
        files = [base64.b64decode(link.split(",")[1]) for link in self.links if link.startswith("data:image/png")]
        return [cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_COLOR) for file in files]


@pytest.fixture(scope="module")
def scene():
    bend = BoardBend((0, 0, 0.24, 0.18), ((2, 0),), (0.002,))
    return simulate(LENSES["ultra220"], 0, 20, board_points=grid_points(9, 7), bend=bend, min_visible=0.7)


@pytest.fixture(scope="module")
def result(scene):
    return hc.calibrate(scene.observations)


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.delitem(sys.modules, CHARTS, raising=False)
    for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)


def test_the_page_holds_everything_and_opens_with_the_verdict(result):
    page = Page(render_report(result))
    assert " ".join(page.sections) == "verdict coverage residuals uncertainty lens models poses bend dropped"
    assert all(link.startswith("data:") for link in page.links)
    assert len(page.pictures) == 8
    assert all(picture.std() > 5 for picture in page.pictures)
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


def test_a_failed_result_says_so_and_what_to_do():
    flat = simulate(LENSES["pinhole"], 0, 6, board_points=grid_points(7, 5), max_tilt_rad=0.01, face_axis=True)
    result = hc.calibrate(flat.observations)
    page = Page(render_report(result))
    assert page.text.index("Failed: do not use") < page.text.index(result.verdict.reasons[0].advice)
    assert len(page.pictures) >= 7
    assert not {"nan", "inf"} & set(page.text.lower().split())


def test_names_stay_text(result, no_matplotlib):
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


def test_threads_get_the_same_page_and_change_no_settings(result):
    settings = dict.copy(matplotlib.rcParams)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(render_report, [result] * 2)
    assert first == second
    assert Page(first).pictures
    assert dict.copy(matplotlib.rcParams) == settings


def test_nothing_optional_is_imported_early_and_pyplot_never():
    code = f"""import sys, hybrid_calib_ros.quality.report
assert not {{"matplotlib", "jinja2"}} & set(sys.modules)
import {CHARTS}
assert "matplotlib.pyplot" not in sys.modules"""
    subprocess.run([sys.executable, "-c", f"import sys; sys.path[:0] = {sys.path!r}\n{code}"], check=True)


def test_without_matplotlib_the_report_has_no_pictures(result, tmp_path, no_matplotlib):
    page = Page((result.save(tmp_path) / "report.html").read_text(encoding="utf-8"))
    assert not page.pictures
    assert "matplotlib is not installed" in page.text


def test_without_jinja2_the_rest_is_saved(result, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert hc.load(result.save(tmp_path)).id == result.id
    assert "jinja2" in caplog.text
