"""The solvers against SciPy, which is given each problem as its paper states it."""

import jax
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import grey_patch
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.sparse.models.l1 import L1Settings
from sparse_tracking.sparse.solvers.lasso import nonnegative_lasso, signed_lasso
from sparse_tracking.sparse.solvers.trivial import code_with_trivial
from sparse_tracking.tools.truth.matching import sequence_truth

seeds = st.integers(0, 2**32 - 1)
penalties = st.floats(0.005, 0.5)
solve = jax.jit(code_with_trivial, static_argnums=3)


def optimum(basis, signal, penalty, ridge=0.0):
    """Return min |Bc - y|^2 + penalty sum(c) + sum(ridge c^2) over c >= 0."""
    basis, signal = basis.astype(float), signal.astype(float)

    def objective(code):
        error = basis @ code - signal
        value = error @ error + penalty * code.sum() + (ridge * code) @ code
        return value, 2 * basis.T @ error + penalty + 2 * ridge * code

    code, bounds = np.zeros(basis.shape[1]), scipy.optimize.Bounds(0, np.inf)
    # L-BFGS-B can stall where a bound becomes active; a restart clears its memory.
    for _ in range(20):
        result = scipy.optimize.minimize(objective, code, jac=True, bounds=bounds, tol=1e-13)
        code = result.x
    return result.fun


def full_optimum(templates, patch, penalty, ridge=0.0):
    identity = np.eye(len(patch))
    ridges = np.repeat([0.0, ridge], [len(templates), 2 * len(patch)])
    return optimum(np.hstack([templates.T, identity, -identity]), patch, penalty, ridges)


def reached(templates, patch, penalty, iterations, ridge=0.0):
    code = solve(templates, patch, penalty, iterations, ridge)
    target, trivial = (np.asarray(part, float) for part in code)
    assert target.min() >= 0
    error = target @ templates + trivial - patch
    sparsity = target.sum() + np.abs(trivial).sum()
    return error @ error + penalty * sparsity + ridge * trivial @ trivial


def problem(seed, spread, atoms=6, pixels=24):
    """Return similar templates of unequal lengths, and a partly occluded patch."""
    random = np.random.default_rng(seed)
    common = random.normal(size=pixels)
    rows = common + spread * random.normal(size=(atoms + 1, pixels))
    rows[0, : random.integers(pixels // 2)] = 2
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows[1:] *= random.uniform(0.3, 3, (atoms, 1))
    return rows[1:].astype(np.float32), rows[0].astype(np.float32)


@given(seeds, st.floats(0.02, 3), penalties, st.sampled_from([0.0, 5.0]))
def test_trivial_coding_reaches_the_optimum_of_the_full_problem(seed, spread, penalty, ridge):
    templates, patch = problem(seed, spread)
    best = full_optimum(templates, patch, penalty, ridge)
    assert reached(templates, patch, penalty, 3000, ridge) == pytest.approx(best, rel=1e-4)


@pytest.fixture(scope="module")
def real_problems(data):
    """Templates from a sequence's first 40 frames, and particles around the target after them."""
    random, problems = np.random.default_rng(0), []
    for name in ("thermal/flir_t3f7_car1", "thermal/vottir_birds", "visible/Woman", "visible/Car4"):
        truth, patches = sequence_truth(data / name), []
        for number, frame in zip(range(48), open_source(data / name), strict=False):
            x, y, w, h = truth[number]
            shift = random.normal(size=2) * np.sqrt(w * h) * (0.01 if number < 40 else 0.08)
            patch = grey_patch(frame.image, Box(x + shift[0], y + shift[1], w, h), (15, 12))
            patches.append(patch.ravel() / np.linalg.norm(patch))
        problems += [(np.array(patches[:40:4]), patch) for patch in patches[40:]]
    penalty = L1Settings().penalty
    return [(*pair, penalty, full_optimum(*pair, penalty)) for pair in problems]


def test_real_patches_converge_to_the_optimum(real_problems):
    for templates, patch, penalty, best in real_problems:
        assert reached(templates, patch, penalty, 3000) == pytest.approx(best, rel=1e-4)


def test_real_patches_are_within_two_percent_at_the_default_iterations(real_problems):
    iterations = L1Settings().iterations
    excess = [reached(*stated, iterations) / best - 1 for *stated, best in real_problems]
    assert np.mean(excess) < 0.02


def test_trivial_coefficients_find_the_occluded_pixels():
    templates, _ = problem(0, 0.5)
    patch = templates[2].copy()
    patch[:3] += 1
    code = solve(templates, patch, 0.05, 3000, 0.0)
    assert np.flatnonzero(np.abs(code.trivial) > 0.2).tolist() == [0, 1, 2]
    assert code.target.argmax() == 2


@pytest.mark.parametrize("signed", [False, True])
@given(seed=seeds, spread=st.floats(0.05, 3), penalty=penalties)
def test_lasso_reaches_the_optimum_with_more_atoms_than_pixels(signed, seed, spread, penalty):
    atoms, signal = problem(seed, spread, atoms=16, pixels=12)
    lasso = jax.jit(signed_lasso if signed else nonnegative_lasso, static_argnums=3)
    code = np.asarray(lasso(atoms @ atoms.T, atoms @ signal, penalty, 50_000), float)
    value = np.sum((code @ atoms - signal) ** 2) + penalty * np.abs(code).sum()
    basis = np.hstack([atoms.T, -atoms.T]) if signed else atoms.T
    assert signed or code.min() >= 0
    assert value == pytest.approx(optimum(basis, signal, penalty), rel=1e-3)


def test_empty_templates_get_no_coefficients():
    templates, patch = problem(1, 0.5)
    templates[:2] = 0
    code = solve(templates, patch, 0.05, 3000, 0.0)
    assert np.isfinite(code.trivial).all()
    assert not np.any(code.target[:2])
    assert not np.any(solve(0 * templates, patch, 0.05, 3000, 0.0).target)
