"""Normal equations from the corners' weighted derivatives, in time linear in the corners.

`rows` (N, 2, C) are the derivatives by the corner's own pose and by the lens's dense parameters, then the residual.
`spline` (N, size) has the weights of the lens's 2D spline, of which a corner touches 16, the same for u and for v.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.corners import POSE, Corners
from hybrid_calib_ros.solver.problem import BlockEquations, DenseEquations, block_grams

PATCH = 16  # the control points that one corner touches


def dense_equations(grams: Floats) -> BlockEquations:
    """From each view's `block_grams` of the rows."""
    total = grams[:, POSE:, POSE:].sum(axis=0)
    shared = DenseEquations(total[:-1, :-1], total[:-1, -1])
    return BlockEquations(grams[:, :POSE, :POSE], grams[:, :POSE, POSE:-1], grams[:, :POSE, -1], shared)


def lens_equations(rows: Floats, spline: csr_matrix | None, corners: Corners) -> BlockEquations:
    """Over the dense parameters, then the spline's control points for u and for v."""
    dense = dense_equations(block_grams(rows, corners.starts))
    if spline is None:
        return dense
    (count, size), views, known = spline.shape, len(corners.names), len(dense.shared.gradient)
    values, at = spline.data.reshape(count, PATCH), spline.indices.reshape(count, PATCH)
    by_view = csc_matrix(
        (spline.data, (at + corners.view[:, None] * size).ravel(), spline.indptr), (views * size, count)
    )
    with_poses = (by_view @ rows[:, :, :POSE].reshape(count, -1)).reshape(views, size, 2, POSE).transpose(0, 3, 2, 1)
    mixed = (spline.T @ rows.reshape(count, -1)).reshape(size, 2, -1).swapaxes(0, 1).reshape(2 * size, -1)[:, POSE:]

    # The corners of one cell share their control points, so each cell is one small dense product.
    order = np.argsort(at[:, 0], kind="stable")
    starts = np.r_[0, np.flatnonzero(np.diff(at[order, 0])) + 1, count]
    own, cells = block_grams(values[order][:, None], starts), at[order[starts[:-1]]]
    alone = np.bincount((cells[:, :, None] * size + cells[:, None]).ravel(), own.ravel(), size * size)

    hessian = np.zeros((known + 2 * size,) * 2)
    hessian[:known, :known], hessian[known:, :known] = dense.shared.hessian, mixed[:, :-1]
    hessian[:known, known:] = mixed[:, :-1].T
    hessian[known:-size, known:-size] = hessian[-size:, -size:] = alone.reshape(size, size)
    coupling = np.concatenate([dense.coupling, with_poses.reshape(views, POSE, -1)], axis=2)
    return replace(dense, coupling=coupling, shared=DenseEquations(hessian, np.r_[dense.shared.gradient, mixed[:, -1]]))


def in_basis(equations: BlockEquations, basis: Floats) -> BlockEquations:
    """For shared parameters that move by `basis` (S, M) times a step."""
    shared = DenseEquations(basis.T @ equations.shared.hessian @ basis, equations.shared.gradient @ basis)
    return replace(equations, coupling=np.tensordot(equations.coupling, basis, 1), shared=shared)


def point_products(board: Board, by_offset: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Each board point's own Hessian (P, 3, 3), and its products (P, 3, C) with the rows."""
    count, points = 2 * len(rows), len(board.points)
    columns = np.repeat(3 * board.index[:, None] + np.arange(3), 2, axis=0).ravel()
    across = csc_matrix((by_offset.ravel(), columns, np.arange(0, 3 * count + 1, 3)), (3 * points, count))
    own, mixed = (across @ part.reshape(count, -1) for part in (by_offset, rows))
    return own.reshape(points, 3, 3), mixed.reshape(points, 3, -1)


def board_equations(
    rows: Floats, spline: csr_matrix | None, corners: Corners, board: Board, by_offset: Floats, modes: Floats
) -> tuple[DenseEquations, Floats, Floats]:
    """Over the board's `modes` (P, 3, B), and their coupling with the lens (S, B) and with the poses (V, 6, B)."""
    (own, mixed), count, flat = point_products(board, by_offset, rows), len(rows), modes.reshape(-1, modes.shape[2])
    mixed = mixed.reshape(len(flat), -1)[:, POSE:].T @ flat
    with_lens = mixed[:-1]
    if spline is not None:
        at, values = spline.indices.reshape(count, PATCH), spline.data.reshape(count, PATCH)
        field = board.coupling(at, values, spline.shape[1], by_offset, modes)
        with_lens = np.vstack([with_lens, field[:, 0], field[:, 1]])
    by_pose = rows[:, :, :POSE].swapaxes(1, 2) @ by_offset
    with_poses = board.coupling(corners.view[:, None], np.ones((count, 1)), len(corners.names), by_pose, modes)
    return DenseEquations(flat.T @ (own @ modes).reshape(flat.shape), mixed[-1]), with_lens, with_poses


def joined(lens: BlockEquations, board: DenseEquations, with_lens: Floats, with_poses: Floats) -> BlockEquations:
    hessian = np.vstack([np.hstack([lens.shared.hessian, with_lens]), np.hstack([with_lens.T, board.hessian])])
    shared = DenseEquations(hessian, np.r_[lens.shared.gradient, board.gradient])
    return replace(lens, coupling=np.concatenate([lens.coupling, with_poses], axis=2), shared=shared)
