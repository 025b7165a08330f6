import base64
import re
from dataclasses import replace
from html import unescape
from urllib.parse import unquote

import cv2
import numpy as np
import pytest
from known_rigs import RIGHT, mounted, moved, true_rig

from hybrid_calib_ros.formats import result_folder
from hybrid_calib_ros.formats.rig_folder import write_rig_folder
from hybrid_calib_ros.quality.report import render_rig_report
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.simulation.scenes import grid_points

pytest.importorskip("jinja2")

MARKUP = '<script>"é" {{ 7*7 }}'
BOARD = grid_points(7, 5)
RIG_FROM_BOARD = np.linalg.inv(mounted((-0.05, -0.07, 0.5), (10, 20, 15)))


def seen(lenses, mount=RIGHT, level="good"):
    """A pair with one instant, at which the second camera counted the board from its other end."""
    rig, cameras = true_rig(lenses, [mount], level), {}
    flips = np.eye(4), mounted((*BOARD.max(axis=0), 0), (0, 0, 180))
    for (name, camera), flip in zip(rig.cameras.items(), flips, strict=True):
        pose = rig.camera_from_rig[name] @ RIG_FROM_BOARD @ flip
        view = View("one", np.arange(len(BOARD)), BOARD, camera.generic.project(moved(pose, np.insert(BOARD, 2, 0, 1))))
        observations = camera.observations.with_views([view])
        cameras[name] = replace(camera, observations=observations, poses={"one": pose}, residuals_px={"one": 0 * BOARD})
    return replace(rig, cameras=cameras, poses={"one": RIG_FROM_BOARD})


def words(html):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL)).split())


def rings(html):
    """(2, N, 2): where the ringed corners are drawn, on each side."""
    return np.array(re.findall(r"M([\d.]+) ([\d.]+)m-5 0a", html), float).reshape(2, -1, 2)


def test_the_saved_page_has_the_figures_the_links_and_photographs_whose_corners_are_ringed(tmp_path, monkeypatch):
    rig = seen({"left": "linear", MARKUP: "pinhole"})

    def photograph(camera, view):
        image = np.zeros((1080, 1920), np.uint16)
        for pixel in rig.cameras[camera].observations.views[0].pixels:
            cv2.circle(image, np.rint(pixel).astype(int).tolist(), 12, 4000, -1)
        return image if view == "one" else None

    monkeypatch.setattr(result_folder, "_report", lambda record: record.camera_name)
    html = (write_rig_folder(rig, tmp_path, photograph) / "report.html").read_text(encoding="utf-8")
    assert "<script" not in html and MARKUP in words(html)
    assert [(tmp_path / unquote(link)).read_text("utf-8") for link in re.findall('<a href="(.*?)"', html)] == [
        *rig.cameras
    ]
    # At 5 m a yaw of 0.1 mrad over 120.1 mm is 21 mm, and a quarter of a pixel at f = 1350 is 39 mm.
    for figures in ("120.000 ± 0.030 4.000 ± 0.020 -3.000 ± 0.090", "-2.000 ± 0.011", "0.12 px", "21 mm 39 mm"):
        assert figures in words(html)
    pictures = re.findall(r'x="([\d.]+)" y="0.0" width="([\d.]+)"[^>]*jpeg;base64,(.*?)"', html)
    assert len(pictures) == 2
    for (left, width, data), corners in zip(pictures, rings(html), strict=True):
        image = cv2.imdecode(np.frombuffer(base64.b64decode(data), np.uint8), cv2.IMREAD_GRAYSCALE)
        columns, rows = ((corners - (float(left), 0)) * image.shape[1] / float(width)).astype(int).T
        assert len(rows) >= 4 and image[rows, columns].min() > 200 and image.mean() < 10


def test_fisheyes_with_no_usable_photograph_show_their_corners_on_common_rows(caplog):
    rig = seen({"top": "fisheye", "bottom": "fisheye"}, mounted((0, 0.1, 0), (3, 1, 2)))
    html = render_rig_report(rig, photograph=lambda camera, view: np.zeros((20, 20), np.uint8))
    left, right = rings(html)
    assert np.abs(left - right)[:, 1].max() <= 0.11 and len(left) >= 4
    assert all(text in words(html) for text in ("corners alone", "latlon", "Turned")) and "<a " not in html
    assert "shows no photograph of one" in caplog.text


def test_a_failed_rig_shows_nothing_that_rests_on_its_mounts():
    html = render_rig_report(true_rig({"left": "linear", "right": "pinhole"}, level="failed"))
    assert re.findall('<section id="(.*?)"', html) == ["verdict", "shared", "cameras"] and "Baseline" not in html
