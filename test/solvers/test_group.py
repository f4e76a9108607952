"""Group-sparse coding and its graph against plain statements of the ELGS paper's equations."""

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.csgraph

from sparse_tracking.sparse.solvers.group import (
    group_sparse_code,
    normalised_laplacian,
    similarity_graph,
)

graph = jax.jit(similarity_graph, static_argnums=2)
solve = jax.jit(group_sparse_code, static_argnums=5)


def unit_columns(random, pixels, count):
    columns = 1 + random.normal(size=(pixels, count))
    return (columns / np.linalg.norm(columns, axis=0)).astype(np.float32)


@pytest.mark.parametrize("locality", [0.1, 0.5, 1.0])
def test_graph_weights_minimise_equation_8_over_the_nearest_neighbours(locality):
    signals = unit_columns(np.random.default_rng(0), 20, 9)
    present = np.arange(9) != 4
    weights = np.asarray(graph(signals.T @ signals, present, 3, locality))
    assert not weights[4].any()
    for own in np.flatnonzero(present):
        signal = signals[:, own].astype(float)
        distances = np.linalg.norm(signals - signal[:, None], axis=0)
        near = [j for j in np.argsort(distances) if j != own and present[j]][:3]

        def cost(c, near=near, signal=signal, distances=distances):
            error = signal - signals[:, near] @ c
            return locality * np.sum((distances[near] * c) ** 2) + (1 - locality) * error @ error

        affine = {"type": "eq", "fun": lambda c: c.sum() - 1}
        expected = np.zeros(9)
        expected[near] = scipy.optimize.minimize(cost, np.ones(3), constraints=affine, tol=1e-12).x
        np.testing.assert_allclose(weights[own], expected, atol=1e-4)


def test_graph_of_identical_or_too_few_signals_is_finite():
    weights = np.asarray(graph(np.ones((9, 9), np.float32), np.arange(9) < 3, 3, 0.5))
    np.testing.assert_allclose(weights[:3, :3], (1 - np.eye(3)) / 2, atol=1e-5)
    assert not weights[3:].any()


def test_laplacian_is_scipys_of_the_symmetrised_graph():
    similarities = np.random.default_rng(1).normal(size=(7, 7)).astype(np.float32)
    np.fill_diagonal(similarities, 0)
    similarities[3] = similarities[:, 3] = 0
    edges = np.abs(similarities) + np.abs(similarities).T
    expected = scipy.sparse.csgraph.laplacian(edges, normed=True)
    np.testing.assert_allclose(jax.jit(normalised_laplacian)(similarities), expected, atol=1e-6)


@pytest.mark.parametrize(("smoothness", "penalty"), [(0.5, 0.5), (5.0, 0.05), (0.0, 2.0)])
def test_group_sparse_code_reaches_the_optimum_of_equation_4(smoothness, penalty):
    random = np.random.default_rng(2)
    atoms, signals = unit_columns(random, 20, 7), unit_columns(random, 20, 9)
    atoms[:, -1] *= -1
    chain = np.eye(9, k=1) + np.eye(9, k=-1)
    laplacian = scipy.sparse.csgraph.laplacian(chain, normed=True).astype(np.float32)

    def objective(flat):
        codes = np.asarray(flat, float).reshape(7, 9)
        return (
            np.sum((signals - atoms @ codes) ** 2)
            + smoothness / 2 * np.trace(codes @ laplacian @ codes.T)
            + penalty * np.linalg.norm(codes, axis=1).sum()
        )

    best = scipy.optimize.minimize(objective, np.full(63, 0.1), bounds=[(0, None)] * 63, tol=1e-12)
    codes = np.asarray(
        solve(atoms.T @ atoms, atoms.T @ signals, laplacian, smoothness, penalty, 500)
    )
    assert codes.min() >= 0
    assert penalty < 0.5 or not codes[-1].any()
    assert objective(codes) == pytest.approx(best.fun, rel=1e-4)
