"""The mathematics of `kpca` against plain statements of the paper's equations."""

import jax
import numpy as np
import scipy.spatial.distance
import scipy.stats

from sparse_tracking.sparse.models.kpca import subspace, trust
from sparse_tracking.sparse.models.kpca.distances import image_euclidean, image_weighted

SHAPE = (5, 8)


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def linear(products, energies):
    return products


def test_image_euclidean_distance_is_the_double_sum_of_equation_8():
    templates, patches = normal(0, 2, 40), normal(1, 40, 3)
    places = list(np.ndindex(SHAPE))
    expected = np.zeros((2, 3))
    for t, z in np.ndindex(2, 3):
        difference = patches[:, z] - templates[t]
        for i, j in np.ndindex(40, 40):
            gap = np.sum(np.subtract(places[i], places[j]) ** 2)
            expected[t, z] += np.exp(-gap / 2) * difference[i] * difference[j] / (2 * np.pi)
    found = jax.jit(image_euclidean, static_argnums=2)(templates, patches, SHAPE)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_image_weighted_distance_is_equations_10_and_11():
    template, patch = normal(0, *SHAPE), normal(1, *SHAPE)
    expected = sum(
        (1 - (((x - 3.5) / 4) ** 2 + ((y - 2) / 2.5) ** 2) / 2) * (patch - template)[y, x] ** 2
        for y, x in np.ndindex(SHAPE)
    )
    weighted = jax.jit(image_weighted, static_argnums=2)
    found = weighted(template.reshape(1, -1), patch.reshape(-1, 1), SHAPE)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_incremental_gram_matrix_is_that_of_the_latest_samples():
    samples, kernel = normal(2, 15, 4), subspace.gaussian_kernel(2.0)
    span = jax.jit(lambda some: subspace.span(some, kernel, 3, 0.01))
    absorb = jax.jit(lambda old, sample: subspace.absorb(old, sample, kernel, 0.01))
    grown = span(samples[:6])
    for end in range(7, 16):
        grown, latest = absorb(grown, samples[end - 1]), samples[end - 6 : end]
        expected = np.exp(-scipy.spatial.distance.cdist(latest, latest, "sqeuclidean") / 8)
        np.testing.assert_allclose(grown.gram, expected, atol=1e-5)
    axes, batch = np.asarray(grown.axes), np.asarray(span(samples[-6:]).axes)
    np.testing.assert_allclose(axes.T @ axes, batch.T @ batch, atol=1e-3)


def test_with_a_linear_kernel_the_likelihood_is_that_of_probabilistic_pca():
    samples, patches, noise = normal(3, 12, 7), normal(4, 7, 5), 0.2
    values, vectors = np.linalg.eigh(np.cov(samples.T, bias=True))
    loadings = vectors[:, -3:] * np.sqrt(values[-3:] - noise)
    covariance, mean = loadings @ loadings.T + noise * np.eye(7), samples.mean(axis=0)
    centred = patches - mean[:, None]

    learned = jax.jit(lambda: subspace.span(samples, linear, 3, noise))()
    distances = np.asarray(jax.jit(lambda: subspace.mahalanobis(learned, patches, linear, noise))())
    expected = np.sum(centred * np.linalg.solve(covariance, centred), axis=0)
    np.testing.assert_allclose(distances, expected, rtol=1e-4)
    density = -(distances + float(learned.log_volume) + 7 * np.log(2 * np.pi * noise)) / 2
    expected = scipy.stats.multivariate_normal(mean, covariance).logpdf(patches.T)
    np.testing.assert_allclose(density, expected, rtol=1e-4)


def test_weights_follow_equation_14_and_empty_places_get_none():
    weights = jax.jit(trust)(np.float32([0.7, 0.3, 0]), np.array([False, True, False]), 0.1)
    np.testing.assert_allclose(weights, [0.7 / 1.1, 0.4 / 1.1, 0], rtol=1e-6)
