import importlib.util
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from export_consumers import READERS, ocamcalib_rays, schoeps_rays
from known_cameras import SIZE, example, random_pixels, true_record
from numpy.testing import assert_allclose

from hybrid_calib_ros.cli import main
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.exports import FORMATS
from hybrid_calib_ros.formats.exports.choice import choose
from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.camera import Reason, Verdict
from hybrid_calib_ros.simulation.lenses import LENSES

FORMS = [(name, form) for name in READERS for form in FORMATS[name].forms]


@pytest.fixture
def export(tmp_path):
    def run(record, name, *options):
        (tmp_path / "calibration.json").write_text(calibration_json.encode(record))
        return main(["export", str(tmp_path), "--format", name, "--output", str(tmp_path / "out.yaml"), *options])

    return run


def test_all_ten_formats_are_read_back_here():
    assert len(FORMATS) == 10 and set(FORMATS) == {*READERS, "schoeps"}


@pytest.mark.parametrize(("name", "form"), FORMS, ids=[f"{name}-{form.label}-{form.model}" for name, form in FORMS])
def test_the_consumer_projects_like_the_exported_model(tmp_path, name, form):
    model = example(form.model)
    model = replace(model, parameters=[0 if key in form.missing else x for key, x in model.named_parameters.items()])
    record = replace(true_record("pinhole"), observations=replace(true_record("pinhole").observations, views=()))
    record = replace(record, observations=replace(record.observations, image_size=SIZE), camera_name='a: "b"\n#ü')
    pixels = random_pixels(SIZE, 300)
    rays = model.unproject(pixels)
    held = (rays[:, 2] > 0.01) | form.past_90_deg
    (tmp_path / "out.yaml").write_text(FORMATS[name].write(model, form, record))
    size, theirs = READERS[name](tmp_path / "out.yaml", rays[held])
    assert size == SIZE
    assert_allclose(theirs, pixels[held], rtol=0, atol=2e-3 if name == "ocamcalib" else 1e-6)
    if name == "ocamcalib":
        assert_allclose(ocamcalib_rays(tmp_path / "out.yaml", pixels), rays, atol=1e-12)
    if name in ("ros", "opencv", "kalibr", "openvins"):
        assert read_camera(tmp_path / "out.yaml").parameters.tolist() == model.parameters.tolist()


@pytest.mark.parametrize("lens", ["narrow", "decentred", "fisheye"])
@pytest.mark.parametrize("name", READERS)
def test_the_printed_cost_is_what_the_consumer_gets(export, tmp_path, capsys, name, lens):
    assert export(true_record(lens), name) == 0
    stated_px = float(re.search(r"([\d.]+) px RMS", capsys.readouterr().out)[1])
    pixels = random_pixels((1920, 1080), 3000)
    theirs = READERS[name](tmp_path / "out.yaml", LENSES[lens].unproject(pixels))[1]
    measured_px = np.sqrt(2 * np.mean((theirs - pixels) ** 2))
    assert measured_px == pytest.approx(stated_px, rel=0.1, abs=0.003)
    assert measured_px < {"narrow": 0.01, "decentred": 1.0, "fisheye": 0.1}[lens]


@pytest.mark.skipif(not importlib.util.find_spec("pyorbslam3"), reason="there is no pyorbslam3")
@pytest.mark.parametrize(("lens", "kind"), [("linear", "Pinhole"), ("fisheye", "Kannala-Brandt")])
def test_the_real_orbslam3_starts_with_its_file(export, tmp_path, lens, kind):
    assert export(true_record(lens), "orbslam3") == 0
    (tmp_path / "words.txt").write_text("2 1 0 0" + "".join(f"\n0 1{f' {byte}' * 32} 1" for byte in (0, 255)))
    # It exits on a fault in the file, and leaves threads behind otherwise, so it gets a process of its own.
    start = "import os, pyorbslam3 as o; slam = o.Slam('words.txt', 'out.yaml', o.Sensor.MONOCULAR); os._exit(0)"
    printed = subprocess.check_output([sys.executable, "-c", start], cwd=tmp_path, text=True, timeout=300)
    theirs = " ".join(re.findall(r"Camera 1 [a-z ]*parameters.*\[(.*)\]", printed)).split()
    assert f"({kind})" in printed
    assert_allclose(
        np.array(theirs, float), choose(true_record(lens), FORMATS["orbslam3"]).model.parameters, 1e-5, 1e-12
    )


@pytest.mark.parametrize("lens", ["windscreen", "ultra"])
def test_schoeps_gets_the_table_exactly(export, tmp_path, lens):
    record = true_record(lens)
    pixels = random_pixels(record.image_size, 300)
    assert export(record, "schoeps") == 0
    assert_allclose(schoeps_rays(tmp_path / "out.yaml", pixels), record.generic.unproject(pixels), atol=1e-13)


def test_a_format_with_fewer_terms_gets_a_refit_and_its_cost(export, tmp_path, capsys):
    lens = pinhole(1400, 1400, 960, 540, -0.2, 0, 0, 0, 0.05)
    assert export(record_of(lens), "kalibr", "--model", "radtan") == 0
    assert re.search(r"no k3, so the other terms were refitted. With k3 it is 0.00\d px", capsys.readouterr().out)
    pixels = random_pixels(lens.image_size)
    rays, truncated = lens.unproject(pixels), replace(lens, parameters=[*lens.parameters[:-1], 0])
    refitted_px = np.std(READERS["kalibr"](tmp_path / "out.yaml", rays)[1] - pixels)
    assert refitted_px < np.std(truncated.project(rays) - pixels) / 10


def test_past_180_degrees_it_prefers_a_model_that_the_consumer_takes_that_far(export, caplog):
    record = true_record("ultra220")
    assert choose(record, FORMATS["kalibr"]).form.past_90_deg
    assert choose(record, FORMATS["basalt"]).form.label == "kb4"
    assert export(record, "basalt") == 0 and not caplog.text
    for divides_by_z in ("vins", "openvins"):
        caplog.clear()
        assert export(record, divides_by_z) == 0
        assert re.search(r"2\d.\d% of the covered image lies past the angle", caplog.text)


def record_of(lens):
    """A perfect calibration of a parametric lens."""
    table = GenericModel.resample(lens.unproject, lens.image_size, [[True]])
    record = true_record("linear")
    return replace(record, models={"generic": table, lens.name: lens}, parametric_name=lens.name)


def pinhole(*parameters):
    return replace(example("plumb_bob"), image_size=(1920, 1080), parameters=parameters)


def test_colmap_gets_no_term_that_it_takes_for_bogus_and_the_cost_is_printed(export, tmp_path, capsys):
    lens = pinhole(3000, 3000, 960, 540, -0.3, 1.6, 0, 0, 2.5)
    assert export(record_of(lens), "colmap") == 0
    printed = capsys.readouterr().out
    assert re.search(r"no distortion term above 1.*refitted. With no such limit it is 0.00\d px", printed)
    pixels = random_pixels(lens.image_size)
    measured_px = np.sqrt(
        2 * np.mean((READERS["colmap"](tmp_path / "out.yaml", lens.unproject(pixels))[1] - pixels) ** 2)
    )
    assert measured_px == pytest.approx(float(re.search(r"([\d.]+) px RMS", printed)[1]), rel=0.15, abs=0.003)
    assert measured_px < 0.2


@pytest.mark.parametrize(
    ("name", "parameters", "objection"),
    [
        ("colmap", (25_000, 25_000, 960, 540), "--Mapper.max_focal_length_ratio 26"),
        ("colmap", (3000, 3000, 2000, 540), "principal point outside the image"),
        ("kalibr", (3000, 3000, -50, 540), "refuses a principal point"),
    ],
)
def test_a_limit_that_no_refit_can_meet_is_named(export, caplog, name, parameters, objection):
    assert export(record_of(pinhole(*parameters, 0, 0, 0, 0, 0)), name) == 0
    assert objection in caplog.text


def test_a_model_that_the_consumer_cannot_invert_is_passed_over_or_warned_of(export, caplog):
    record = record_of(pinhole(1000, 1000, 960, 540, -0.28, 0.05, 0, 0, 0))
    record = replace(record, poses={}, residuals_px={})  # so the whole image counts as seen
    assert choose(record, FORMATS["kalibr"]).form.label == "radtan"
    assert choose(record, FORMATS["orbslam3"], "pinhole").round_trip_px > 1
    assert export(record, "opencv") == 0 and "does not converge" in caplog.text
    record = replace(true_record("wide"), poses={}, residuals_px={})
    for name in ("openvins", "orbslam3", "vins", "kalibr", "basalt"):
        assert choose(record, FORMATS[name]).round_trip_px < 0.5


def test_only_the_ros_format_warns_of_pythons_image_geometry(export, caplog):
    assert export(true_record("fisheye"), "opencv") == 0 and "image_geometry" not in caplog.text
    assert export(true_record("fisheye"), "ros") == 0 and "Python's image_geometry" in caplog.text


def test_a_tie_goes_to_the_plainer_model_and_ros_keeps_the_results_own():
    record = true_record("linear")
    assert [choose(record, FORMATS[name]).form.label for name in ("kalibr", "vins", "colmap")] == [
        "radtan",
        "PINHOLE",
        "OPENCV",
    ]
    assert choose(replace(record, parametric_name="equidistant"), FORMATS["ros"]).model.name == "equidistant"


def test_a_model_that_folds_inside_the_image_is_not_chosen():
    record = true_record("wide")
    assert np.isnan(record.models["plumb_bob"].unproject([[0, 0]])).all()
    assert choose(record, FORMATS["orbslam3"]).form.label == "KannalaBrandt8"


def test_a_poor_model_is_written_on_request_with_a_warning(export, tmp_path, caplog):
    record = true_record("wide")
    assert export(record, "ros", "--model", "Radial2") == 0
    assert "fits this lens poorly" in caplog.text
    assert read_camera(tmp_path / "out.yaml").parameters.tolist() == [*record.models["radial2"].parameters, 0, 0, 0]


def test_refusals_name_the_cause_and_write_nothing(export, tmp_path, capsys):
    record = true_record("linear")
    assert export(record, "basalt", "--model", "plumb_bob") == 2
    assert "it holds double_sphere (ds), eucm, equidistant (kb4)" in capsys.readouterr().err
    failed = replace(record, verdict=Verdict("failed", (Reason("tilt", "failed", "No tilt.", "Tilt it."),)))
    assert export(failed, "ros") == 1
    assert "No tilt. Tilt it." in capsys.readouterr().err
    assert export(record, "ros", "--output", str(tmp_path / "calibration.json")) == 2
    assert export(record, "ros", "--output", str(tmp_path)) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["calibration.json"]


def test_a_dash_prints_the_file_and_nothing_else(export, tmp_path, capsys):
    assert export(true_record("linear"), "basalt") == 0
    capsys.readouterr()
    assert export(true_record("linear"), "basalt", "--output", "-") == 0
    assert capsys.readouterr().out == (tmp_path / "out.yaml").read_text()
