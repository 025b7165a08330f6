"""Capture and the solve as one loop, with simulated people who do not do as they are told.

Frames are rendered and go through the real session, guide, auto-start, solve and replacement rules, on a simulated
clock and without ROS. A user takes 2 s to move the board and holds it for 1 s, and stops when capture is ready, when
there is no advice left to follow, or after 5 minutes; a deaf one after 90 s. The error is the RMS distance of the live
calibration's rays from the true ones, over the part of the image that it covers.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.common import main, print_table
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.capture.guide import Guide
from hybrid_calib_ros.capture.session import CaptureSession
from hybrid_calib_ros.capture.solving.attempt import NO_RESULT, Attempt
from hybrid_calib_ros.capture.solving.auto_start import FIRST_PAUSE_S, AutoStart, Standing
from hybrid_calib_ros.capture.solving.summary import Surroundings, state_after
from hybrid_calib_ros.capture.state import Exposure
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.recalibration.gate.same_capture import confirms
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.simulation.user import HABITS, SimulatedUser
from hybrid_calib_ros.targets import make_target

BOARD = make_target("chessboard", "8x6", 0.025)
MOVE_S, HOLD_S, PATIENCE_S, DEAF_PATIENCE_S = 2.0, 1.0, 300.0, 90.0


class Inline:
    """A worker that needs no thread, since the simulated clock waits for it."""

    def __init__(self, name, work):
        self.submit = work

    def stop(self):
        pass


@dataclass
class Loop:
    """What the three nodes do, in one thread. `live` is the calibration that the camera starts with."""

    target: object = BOARD
    live: object = None
    now_s: float = 0.0
    attempts: list = field(default_factory=list)  # (when, the attempt)
    asked: list = field(default_factory=list)  # each place that the advice turned to

    def __post_init__(self):
        self._has_predecessor, self._auto_start = self.live is not None, AutoStart()
        self.session = CaptureSession(self.target, {"camera": None}, clock=lambda: self.now_s)
        self.guide = Guide(self.target, lambda: None, lambda: self.now_s, worker=Inline)

    @property
    def guidance(self):
        return self.guide.guidance(self.session.state)

    def show(self, image, seconds):
        """One frame, which stands for this long."""
        examined = self.session.examine({"camera": Exposure(image, "camera", self.now_s)})
        self.guide.watch(None, examined, self.session.state)
        self.wait(seconds)

    def wait(self, seconds):
        for step_s in np.diff(np.r_[0:seconds, seconds]):
            self.now_s += step_s
            state, guidance = self.session.state, self.guidance
            if guidance.suggestion and self.asked[-1:] != [guidance.suggestion.place_name]:
                self.asked.append(guidance.suggestion.place_name)
            progress = guidance.assessment.progress if guidance.assessment else 0.0
            standing = Standing(state.capture_id, state.view_count, progress, guidance.ready, not state.finished)
            self._auto_start.follow(standing, self.now_s)
            if self._auto_start.cause(self.now_s):
                self._solve(state)
            self.session.finish_if_over()

    def _solve(self, state):
        self._auto_start.started(self.now_s)
        attempt = Attempt(state.capture_id, state.view_count, saved=True)
        try:
            record = calibrate(state.observations)
            decision = judge_candidate(record, self.live, has_predecessor=self._has_predecessor, unasked=True)
            attempt = replace(attempt.giving(record), decision=decision.code, why=decision.reason, live=decision.accept)
            if self.live and confirms(decision, record, self.live):
                attempt = replace(attempt.giving(self.live), live=True)
            self.live = record if decision.accept else self.live
        except CalibrationError as error:
            attempt = replace(attempt, decision=NO_RESULT, why=str(error))
        self.attempts.append((self.now_s, attempt))
        self._auto_start.ended(attempt, self.now_s, automatic=True)
        for listener in (self.session, self.guide):
            listener.hear(state_after(attempt, Surroundings(another_is_live=self.live is not None)))
        self.guide.follow(self.session.state)


def rehearse_habit(habit, lens, seed, loop=None):
    """Returns the loop once the user has stopped and the last views have been solved, and when the user stopped."""
    rng, renderer, loop = np.random.default_rng(seed), Renderer(lens), loop or Loop()
    user = SimulatedUser(lens, loop.target, rng, habit)
    while loop.now_s < (DEAF_PATIENCE_S if habit == "deaf" else PATIENCE_S) and not user.is_gone(loop.now_s):
        guidance = loop.guidance
        if guidance.ready or (loop.session.state.view_count and not guidance.suggestion and habit != "deaf"):
            if guidance.solve.view_count == loop.session.state.view_count:
                break
            loop.wait(1.0)
            continue
        image = renderer.render(loop.target, user.follow(guidance.suggestion and guidance.suggestion.view), rng)
        loop.show(image, MOVE_S)
        loop.show(image, HOLD_S)
    stopped_s = loop.now_s
    loop.wait(FIRST_PAUSE_S + 1)
    return loop, stopped_s


def row(habit, name, seed):
    lens = LENSES[name].scaled(0.5)
    loop, stopped_s = rehearse_habit(habit, lens, seed)
    live, attempt = loop.live, loop.attempts[-1][1]
    figures = ("none", "", "")
    if live:
        pixels = probe_pixels(lens)
        error_px = ray_error_px(live.generic, lens, pixels[live.generic.covers(pixels)])
        figures = (live.verdict.level, live.expected_error_px, error_px)
    missing = ", ".join(reason.code for reason in attempt.findings) or attempt.decision * (not attempt.live)
    return habit, name, stopped_s, loop.session.state.view_count, len(loop.attempts), *figures, missing


def run(full: bool) -> None:
    names = ("narrow", "pinhole", "wide", "fisheye", "ultra220") if full else ("wide",)
    print_table(
        "People's habits, at half of each lens's resolution",
        ("user", "lens", "stopped, s", "views", "solves", "live", "stated px", "true px", "said to be missing"),
        (row(habit, name, seed) for seed, (habit, name) in enumerate(itertools.product(HABITS, names))),
    )


if __name__ == "__main__":
    main(run)
