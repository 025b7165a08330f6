"""From marks that name their neighbours to pieces of lattice."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.targets.lattices.lattice import STEPS, Lattice

_MAX_PIECES = 4  # from one level of one image: room for two boards, each split by glare


def nearest_in_each_direction(count: int, starts: Ints, ends: Ints, directions: Ints) -> Ints:
    """Links (count, 4) from candidate pairs, which are ordered nearest first for each start. -1 is no link."""
    links = np.full(4 * count, -1)
    slots, first = np.unique(4 * starts + directions, return_index=True)
    links[slots] = ends[first]
    return links.reshape(count, 4)


def assemble(pixels: Floats, links: Ints) -> list[tuple[Lattice, Ints]]:
    """The largest lattices among points (N, 2), each with the indices of its points. Nodes come row by row.

    `links` (N, 4) names each point's neighbours clockwise from any of them, -1 for none. Only links that both ends
    agree on, and that close a cell of four, are followed: clutter rarely has those.
    """
    linked = np.flatnonzero((links >= 0).sum(axis=1) >= 2)
    count = len(linked)
    renumbered = np.full(len(links) + 1, -1)
    renumbered[linked] = np.arange(count)
    padded = np.vstack([renumbered[links[linked]], np.full((1, 4), -1)])  # so that following -1 leads to -1
    answers = padded[padded] == np.arange(count + 1)[:, None, None]
    padded[~answers.any(axis=2)] = -1
    back = answers.argmax(axis=2)
    point, direction = np.indices((count, 4))
    for _ in range(4):
        point, direction = padded[point, direction], (back[point, direction] + 3) % 4
    closes = (point == np.arange(count)[:, None]) & (direction == np.arange(4))
    followed = np.where(closes | closes[:, [3, 0, 1, 2]], padded[:count], -1)
    seeds = np.argsort(-closes.sum(axis=1), kind="stable")[: closes.any(axis=1).sum()]
    groups = sorted(_walk(seeds.tolist(), followed.tolist(), back.tolist()), key=len, reverse=True)[:_MAX_PIECES]
    pieces = []
    for group in (group for group in groups if len(group) >= 4):
        nodes, members = np.array(list(group)), linked[list(group.values())]
        order = np.lexsort(nodes.T)
        pieces.append((Lattice(nodes[order], pixels[members[order]]), members[order]))
    return pieces


def _walk(seeds: list[int], links: list[list[int]], back: list[list[int]]) -> list[dict[tuple[int, int], int]]:
    """The point at each node of each connected group. `back` says which of a neighbour's links leads back."""
    steps, seen, groups = STEPS.tolist(), set(), []
    for seed in seeds:
        if seed in seen:
            continue
        seen.add(seed)
        placed, queue = {(0, 0): seed}, [(seed, 0, 0, 0)]
        for here, x, y, turn in queue:
            for slot, there in enumerate(links[here]):
                if there < 0 or there in seen:
                    continue
                heading = (slot + turn) % 4
                node = (x + steps[heading][0], y + steps[heading][1])
                if node not in placed:
                    seen.add(there)
                    placed[node] = there
                    queue.append((there, *node, heading + 2 - back[here][slot]))
        groups.append(placed)
    return groups
