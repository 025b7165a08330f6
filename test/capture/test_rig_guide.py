"""A person follows a rig's advice. The corners are simulated, and no image is rendered."""

from dataclasses import replace

import numpy as np
import pytest
from board_frames import BOARD

from benchmarks.live_capture.habits import Inline
from hybrid_calib_ros.capture.display.overlay import draw_overlay
from hybrid_calib_ros.capture.display.panel import YELLOW
from hybrid_calib_ros.capture.guide import Guide
from hybrid_calib_ros.capture.planning.overlap import WANTED_INSTANTS
from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.capture.state import CameraState, CaptureState, Examined
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import stereo_pair
from hybrid_calib_ros.simulation.scenes import observe
from hybrid_calib_ros.simulation.user import SimulatedUser

LENS = LENSES["wide"].scaled(0.5)


class Person:
    def __init__(self, rig, **options):
        self.rig, self.rng, self.count = rig, np.random.default_rng(0), 0
        self.views = {name: [] for name in rig.lenses}
        self.guide = Guide(BOARD, lambda: None, worker=Inline, **options)

    @property
    def guidance(self):
        cameras = {name: Observations(self.rig.lenses[name].image_size, views) for name, views in self.views.items()}
        self.state = CaptureState({name: CameraState(name, each, confirmed=True) for name, each in cameras.items()})
        self.guide.follow(self.state)
        return self.guide.guidance(self.state)

    def show(self, camera, wanted, only=None):
        """Returns the cameras that saw the whole board. The right one counts every other board from its far end."""
        pose = SimulatedUser(self.rig.lenses[camera], BOARD, self.rng).follow(wanted)
        pose, self.count, seen_by = np.linalg.inv(self.rig.camera_from_rig[camera]) @ pose, self.count + 1, []
        for name in only or self.views:
            own = [self.rig.camera_from_rig[name] @ pose]
            for view in observe(self.rig.lenses[name], BOARD.board_points(), own, self.rng, 0.1).views:
                if len(view) == len(BOARD.board_points()):
                    pixels = view.pixels[::-1] if name == "right" and self.count % 2 else view.pixels
                    self.views[name].append(replace(view, name=f"instant_{self.count}", pixels=pixels))
                    seen_by.append(name)
        return seen_by

    def follow(self):
        guidance = self.guidance
        return self.show(guidance.assessment.camera, guidance.suggestion.view)


@pytest.mark.slow
def test_the_advice_serves_each_lens_and_the_overlap_of_cameras_that_look_apart():
    person, asked = Person(stereo_pair(LENS, (0.05, 0, 0), (0, 35, 0))), set()
    while not (guidance := person.guidance).ready:
        assert person.count < 45 and f"of the {guidance.assessment.camera} camera's image" in guidance.advice
        asked.add((guidance.assessment.camera, "see it too" in guidance.advice))
        person.follow()
    assert {camera for camera, _ in asked} == {"left", "right"} and "rig can be calibrated" in guidance.advice
    assert guidance.assessment.links.links[0].instants >= WANTED_INSTANTS
    assert all(lens.ready for lens in guidance.assessment.cameras.values())

    lack = Reason("uncovered", "weak", "right: a corner is empty.", "")
    solve = SolveState("", 0, person.state.capture_id, person.count, "id", "weak", (lack,), wants_views=True)
    person.guide.hear(solve)
    assert person.guidance.advice.startswith(lack.message) and person.guidance.assessment.camera == "right"
    person.guide.hear(replace(solve, reasons=(replace(lack, code="uncertain_mounts"),)))
    assert "Let right see it too" in person.guidance.advice


@pytest.mark.slow
def test_with_kept_lenses_it_asks_only_for_places_that_both_cameras_see():
    person = Person(stereo_pair(LENS, (0.05, 0, 0), (0, 35, 0)), kept=("left", "right"))
    assert person.follow() == ["left", "right"]
    while not person.guidance.ready:
        assert person.count < WANTED_INSTANTS + 4 and "Let right see it too" in person.guidance.advice
        person.follow()


def test_cameras_that_share_nothing_are_named_and_the_overlay_shows_whose_turn_it_is():
    person = Person(stereo_pair(LENS))
    for _ in range(3):
        person.show("right", None, only=["right"])
    guidance = person.guidance
    assert "not been seen by right together with left. Hold it where their views meet" in guidance.notice
    assert guidance.assessment.camera == "right" and not guidance.ready

    images = {"left": None, "right": np.full(LENS.image_size[::-1], 120, np.uint8)}
    picture = draw_overlay(images, Examined("no_board"), guidance)
    left, right = ((half == YELLOW).all(axis=2).sum() for half in np.hsplit(picture[:300], 2))
    assert left == 0 and right > 1000

    person = Person(stereo_pair(LENS), kept=("left", "right"))
    person.show("left", None, only=["left"])
    assert "not been seen by left together with right" in person.guidance.advice and not person.guidance.suggestion
