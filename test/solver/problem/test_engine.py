"""The engine against dense algebra, SciPy and known truth."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from hybrid_calib_ros.solver.problem import BlockEquations, DenseEquations, Problem, Term, minimise

PER_INSTANT = {"pose": 3, "speed": 2, "bias": 1}
SHARED = {"lens": 4, "mount": 2, "gravity": 3}


def test_engine_finds_the_optimum_that_scipy_finds():
    x = np.linspace(0, 3, 40)
    y = 2 * np.exp(-1.3 * x) + np.random.default_rng(0).normal(0, 0.02, 40)

    def residuals(p):
        return p[0] * np.exp(p[1] * x) - y

    def evaluate(p):
        slopes = np.exp(p[1] * x)[:, None] * np.column_stack([np.ones(40), p[0] * x])
        return residuals(p) @ residuals(p), lambda: DenseEquations.of(slopes, residuals(p))

    found = minimise(np.array([0.1, 1.0]), evaluate, np.add, iterations=200, tolerance=1e-14)
    assert found == pytest.approx(least_squares(residuals, [2, -1], xtol=1e-14, ftol=1e-14).x, abs=1e-6)


@pytest.mark.parametrize("damping", [0.0, 0.3])
def test_block_step_equals_the_dense_step(damping):
    rng = np.random.default_rng(0)
    own, shared, residuals = rng.normal(size=(4, 20, 6)), rng.normal(size=(4, 20, 3)), rng.normal(size=(4, 20))
    whole = np.zeros((4, 20, 27))
    for view in range(4):
        whole[view, :, 6 * view : 6 * view + 6], whole[view, :, 24:] = own[view], shared[view]
    across = own.swapaxes(1, 2)
    gradients = np.einsum("vnk,vn->vk", own, residuals)
    blocks = BlockEquations(across @ own, across @ shared, gradients, DenseEquations.of(shared, residuals))
    for got, expected in zip(blocks.step(damping), DenseEquations.of(whole, residuals).step(damping), strict=True):
        assert got == pytest.approx(expected)


def some_of(rng, sizes, rows):
    names = [name for name in rng.permutation(list(sizes)) if rng.random() < 0.7]
    return {str(name): rng.normal(size=(*rows, sizes[name])) for name in names}


def random_term(rng, count, banded):
    """With its residuals, and their derivatives by its local blocks and by the shared ones that it lists."""
    instants = np.sort(rng.permutation(count - banded)[: rng.integers(1, count)])
    rows = (len(instants), 12)
    by_local = rng.normal(size=(*rows, 5))
    listed = some_of(rng, SHARED, rows)
    residuals = rng.normal(size=rows)
    by_listed = np.concatenate([np.zeros((*rows, 0)), *listed.values()], axis=2)
    across = by_local.swapaxes(1, 2)
    flat = by_listed.reshape(residuals.size, by_listed.shape[2])
    shared = DenseEquations(flat.T @ flat, residuals.ravel() @ flat)
    equations = BlockEquations(across @ by_local, across @ by_listed, (across @ residuals[:, :, None])[:, :, 0], shared)
    term = Term(
        equations,
        instants,
        {name: SHARED[name] for name in listed},
        by_instant=some_of(rng, PER_INSTANT, (len(instants), 5)),
        by_next_instant=some_of(rng, PER_INSTANT, (len(instants), 5)) if banded else {},
        by_shared=some_of(rng, SHARED, (len(instants), 5)),
    )
    return term, residuals, by_local, listed


def dense_rows(problem, term, by_local, listed):
    count, size = problem.equations.block_gradient.shape
    own = np.zeros((*by_local.shape[:2], count, size))
    shared = np.zeros((*by_local.shape[:2], problem.shared.size))
    for later, slopes_by_name in enumerate((term.by_instant, term.by_next_instant)):
        for name, slopes in slopes_by_name.items():
            for block, instant in enumerate(term.instants + later):
                own[block, :, instant, problem.per_instant.places[name]] += by_local[block] @ slopes[block]
    for name, slopes in term.by_shared.items():
        shared[:, :, problem.shared.places[name]] += by_local @ slopes
    for name, slopes in listed.items():
        shared[:, :, problem.shared.places[name]] += slopes
    return np.concatenate([own.reshape(*shared.shape[:2], -1), shared], axis=2).reshape(
        -1, own[0, 0].size + shared.shape[2]
    )


@pytest.mark.parametrize("banded", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_any_sum_of_terms_takes_the_dense_step(seed, banded):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 9))
    drawn = [random_term(rng, count, banded) for _ in range(4)]
    priors = [Term.of_shared(name, DenseEquations(np.eye(size), np.zeros(size))) for name, size in SHARED.items()]
    for name, size in PER_INSTANT.items():
        slopes = {name: np.tile(np.eye(size), (count, 1, 1))}
        priors.append(Term.of_residuals(np.zeros((count, size)), np.arange(count), slopes))
    problem = Problem([term for term, *_ in drawn] + priors)

    rows = np.vstack([dense_rows(problem, term, by_local, listed) for term, _, by_local, listed in drawn])
    residuals = np.concatenate([own.ravel() for _, own, _, _ in drawn])
    dense = DenseEquations(rows.T @ rows + np.eye(rows.shape[1]), residuals @ rows)
    expected, expected_promise = dense.step(0.2)
    steps, promised = problem.step(0.2)
    of_instants = np.hstack([steps[name] for name in problem.per_instant.places])
    found = np.concatenate([of_instants.ravel(), *(steps[name] for name in problem.shared.places)])
    assert found == pytest.approx(expected, abs=1e-8)
    assert promised == pytest.approx(expected_promise)
    shared = np.arange(of_instants.size, len(found))
    assert problem.reduced().hessian == pytest.approx(dense.marginal(shared).hessian, abs=1e-6)
    assert (problem.equations.links is not None) == banded


def test_terms_must_agree_about_a_block():
    terms = [Term.of_shared("lens", DenseEquations(np.eye(size), np.zeros(size))) for size in (2, 3)]
    with pytest.raises(ValueError, match="size of 'lens'"):
        Problem(terms)


def test_a_long_chain_in_time_finds_a_rate_sensors_scale_and_bias():
    """40,000 instants, whose dense equations would take 13 GB."""
    rng = np.random.default_rng(0)
    count, scale, bias = 40_000, 1.03, 0.02
    truth = 5 * np.sin(np.arange(count) / 20)
    seen_at = np.arange(0, count, 10)
    seen = truth[seen_at] + rng.normal(0, 0.1, len(seen_at))
    rates = scale * np.diff(truth) + bias + rng.normal(0, 0.01, count - 1)

    def evaluate(state):
        angles, (scale, bias) = state
        of_camera = (angles[seen_at] - seen) / 0.1
        of_sensor = (scale * np.diff(angles) + bias - rates) / 0.01
        by_angle = np.full((count - 1, 1, 1), scale / 0.01)
        by_sensor = np.column_stack([np.diff(angles), np.ones(count - 1)])[:, None] / 0.01
        terms = [
            Term.of_residuals(of_camera[:, None], seen_at, {"angle": np.full((len(seen_at), 1, 1), 1 / 0.1)}),
            Term.of_residuals(
                of_sensor[:, None],
                np.arange(count - 1),
                {"angle": -by_angle},
                {"angle": by_angle},
                {"sensor": by_sensor},
            ),
        ]
        return of_camera @ of_camera + of_sensor @ of_sensor, lambda: Problem(terms)

    def advance(state, steps):
        return state[0] + steps["angle"][:, 0], state[1] + steps["sensor"]

    start = np.interp(np.arange(count), seen_at, seen), np.array([1.0, 0.0])
    angles, sensor = minimise(start, evaluate, advance)
    deviations = np.sqrt(np.linalg.inv(evaluate((angles, sensor))[1]().reduced().hessian).diagonal())
    assert (np.abs(sensor - (scale, bias)) < 4 * deviations).all()
    assert deviations.max() < 1e-3
    assert np.std(angles - truth) < 0.05
