"""The sentence that leads every verdict."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.quality.stated_error import ERROR_REVISION, StatedError, error_sentence, rough
from hybrid_calib_ros.records.camera import Verdict

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(scope="module")
def half_covered():
    """The board was on the left, where the error is 0.3 px. On the right it is 4 px, and the last quarter is dark."""
    stored = replace(hc.load(SAMPLES / "11bc90e/result"), pupil_shift_m=0.0, error_revision=ERROR_REVISION)
    grid_px = np.tile(np.where(np.arange(1000) < 500, 0.3, 4.0), (2, 1))
    grid_px[:, 750:] = 900
    generic = replace(stored.generic, coverage=np.tile(np.arange(8) < 4, (4, 1)))
    lit = np.array([[True, True, True, False]])
    return replace(stored, models={**stored.models, "generic": generic}, uncertainty_grid_px=grid_px, lit=lit)


def test_it_gives_the_error_where_the_board_was_and_in_the_rest_of_the_lit_image(half_covered):
    sentence = "Expect errors of 0.30 px where the board was, and 4.0 px in the rest of the image."
    assert error_sentence(half_covered) == sentence
    error = StatedError.of(half_covered)
    assert (error.covered_share, error.whole_px) == pytest.approx((2 / 3, np.sqrt((2 * 0.3**2 + 4**2) / 3)))


def test_an_image_that_is_all_covered_has_no_rest(half_covered):
    covered = replace(half_covered, lit=np.array([[True, False]]))
    assert error_sentence(covered) == "Expect errors of 0.30 px over the whole image."


def test_a_failed_result_has_no_figure(half_covered):
    assert error_sentence(replace(half_covered, verdict=Verdict("failed", ()))) == ""


def test_a_release_that_took_the_print_for_exact_states_only_a_least_error():
    stored = hc.load(SAMPLES / "11bc90e/result")
    assert error_sentence(stored).startswith(f"Expect errors of at least {stored.expected_error_px:.2f} px")


def test_a_file_with_no_revision_states_a_least_error_and_stays_so_when_stored_again(half_covered):
    document = json.loads(half_covered.to_json())
    assert error_sentence(hc.Calibration.from_json(json.dumps(document))) == error_sentence(half_covered)
    del document["error_revision"]
    stored_again = hc.Calibration.from_json(json.dumps(document)).to_json()
    assert "and at least 4.0 px in the rest" in error_sentence(hc.Calibration.from_json(stored_again))


def test_figures_have_two_digits():
    assert rough(0.00031) == "0.00031"
    values = (0.0234, 0.0999, 0.316, 0.999, 1.26, 9.97, 45.3, 131.2, np.inf)
    assert " ".join(map(rough, values)) == "0.023 0.10 0.32 1.0 1.3 10 45 131 very large"
