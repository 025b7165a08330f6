"""Which way up the board was in each view.

A plain chessboard looks the same after a half turn, a square one after a quarter turn, and a detector may also count
it in mirror image. None of that matters to a flat board, but a bend must be estimated in one frame.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.solver.adjustment.bundle import Misfit
from hybrid_calib_ros.solver.refinement.effects import BEND_POWERS
from hybrid_calib_ros.solver.refinement.fit import BENDS, Fit

TURN_COST = 12.0  # in chi-square: what a view must gain to count as turned


def _symmetries(square: bool) -> Floats:
    """(T, K, K): how each relabelling changes the bend's coefficients. The first changes nothing."""
    maps = []
    for swap, flip_x, flip_y in product((False, True)[: 1 + square], (1, -1), (1, -1)):
        matrix, handedness = np.zeros((BENDS, BENDS)), flip_x * flip_y * (-1 if swap else 1)
        for column, (i, j) in enumerate(BEND_POWERS):
            matrix[BEND_POWERS.index((j, i) if swap else (i, j)), column] = handedness * flip_x**i * flip_y**j
        maps.append(matrix)
    return np.array(maps)


def with_turns_undone(fit: Fit) -> Fit | None:
    """The fit with each view's bend in the board's own frame, or None where the views already agree."""
    x0, y0, x1, y1 = fit.bounds_m
    maps = _symmetries(square=abs((x1 - x0) / (y1 - y0) - 1) < 0.01)
    hessians, gradients = Misfit(fit.bundle, fit.estimate).by_view()
    hessians, views = hessians[:, :BENDS, :BENDS], np.arange(len(hessians))
    pulls = (hessians @ fit.estimate.bend - gradients[:, :BENDS]) @ maps  # (T, V, K)
    hessians = maps.swapaxes(1, 2)[:, None] @ hessians @ maps[:, None]
    ridge = np.diag((0.01 * (x1 - x0) / 10.0 ** (np.sum(BEND_POWERS, axis=1) > 2)) ** -2)

    def costs(bend: Floats) -> Floats:
        return (hessians @ bend - 2 * pulls) @ bend + TURN_COST * (np.arange(len(maps)) > 0)[:, None]

    def best_bend(turns: Floats, among: Floats) -> Floats:
        return np.linalg.solve(hessians[turns, among].sum(axis=0) + ridge, pulls[turns, among].sum(axis=0))

    unturned, results = np.zeros(len(views), int), []
    plain = costs(best_bend(unturned, views))[0].sum()
    # Opposite turns can cancel in the mean, so the view that shows the bend best gives a second start.
    for among in (views, np.einsum("vii->v", hessians[0, :, :3, :3]).argmax()[None]):
        bend = best_bend(unturned[among], among)
        for _ in range(4):
            turns = costs(bend).argmin(axis=0)
            bend = best_bend(turns, views)
        results.append((costs(bend)[turns, views].sum(), turns))
    cost, turns = min(results, key=lambda result: result[0])
    # A board that flexes differently in every view gains a little from turns too; a turned one gains nearly all.
    floor = -np.einsum("vk,vk->", pulls[0], np.linalg.solve(hessians[0] + ridge, pulls[0, :, :, None])[..., 0])
    if plain - cost < max(3 * TURN_COST, 0.6 * (plain - floor - BENDS * len(views))):
        return None
    parts = fit.bundle.corners.split(np.asarray(fit.bundle.bend_basis))
    basis = np.vstack([part @ maps[turn] for part, turn in zip(parts, turns, strict=True)])
    return replace(fit, bundle=replace(fit.bundle, bend_basis=basis))
