"""Classification by sparse representation over static templates (Mei and Ling, section 5).

A view is coded, with non-negative coefficients, over the templates nearest to it, and a class
scores the sum of its coefficients (eq. 18). The coding is done under a Gaussian kernel. Where
the recipe gives them weight, there is one more coordinate for each class, found by kernel ridge
regression, which draws the unlike members of a class together.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats
from sparse_tracking.runtime import compile_for
from sparse_tracking.sparse.solvers.lasso import nonnegative_lasso
from sparse_tracking.tracking.recognition.space import Probe, Space, squared_distances

_ATOMS = 48
_ATOMS_PER_CLASS = 8
_FALLOFF = 0.3
"""The kernel is `exp(-falloff * squared distance)`."""
_PENALTY = 0.02
_ITERATIONS = 15
_LANDMARKS = 512
_RIDGE = 0.4
_OWN_WEIGHT = 1.6
"""Of the view's own class coordinates in its scores, beside the coefficients."""


class SparseCoder:
    """Scores classes by a sparse code over those templates of `space` that are `known`."""

    def __init__(self, space: Space, known: NDArray[np.bool_], device: str) -> None:
        self._classes, self._count = space.classes, int(space.classes.max()) + 1
        self._landmarks, self._weights, coordinates = _discriminant(space, known)
        self._points = np.column_stack([space.points, coordinates])
        self._code = _compiled_code(device, self._points.shape[1])
        self._pulls = np.ascontiguousarray(-2 * coordinates.T)
        self._norms = (coordinates**2).sum(axis=1)
        self._members = [np.flatnonzero(known & (space.classes == c)) for c in range(self._count)]

    def scores(self, probe: Probe) -> Floats:
        """Return `(classes,)`: each class's sum of coefficients plus the view's coordinate."""
        own = np.exp(-_FALLOFF * probe.distances[self._landmarks]) @ self._weights
        atoms = self._nearest(probe.distances + self._norms + np.einsum("ct,c", self._pulls, own))
        offsets = np.zeros((_ATOMS, self._points.shape[1]), np.float32)
        offsets[: len(atoms)] = self._points[atoms] - np.concatenate([probe.point, own])
        code = np.asarray(self._code(offsets, np.arange(_ATOMS) < len(atoms)))
        sums = np.bincount(self._classes[atoms], code[: len(atoms)], self._count)
        return np.asarray(sums + _OWN_WEIGHT * own, np.float32)

    def _nearest(self, apart: Floats) -> NDArray[np.int64]:
        """Return the nearest templates, with so few of each class that a large one gains little."""

        def best(templates: NDArray[np.int64], count: int) -> NDArray[np.int64]:
            if len(templates) <= count:
                return templates
            return templates[apart[templates].argpartition(count)[:count]]

        return best(np.concatenate([best(own, _ATOMS_PER_CLASS) for own in self._members]), _ATOMS)


def kernel_code(offsets: jax.Array, used: jax.Array) -> jax.Array:
    """Solve eq. 16 without trivial templates, under the kernel.

    Args:
        offsets: `(atoms, dimensions)`, each template less the view.
        used: `(atoms,)`, false for the rows that only fill the array.

    Returns:
        `(atoms,)` non-negative coefficients.
    """
    norms = (offsets**2).sum(axis=1)
    gram = jnp.exp(-_FALLOFF * (norms[:, None] + norms[None] - 2 * offsets @ offsets.T))
    gram = jnp.where(used[:, None] & used[None], gram, np.eye(_ATOMS, dtype=np.float32))
    products = jnp.where(used, jnp.exp(-_FALLOFF * norms), 0)
    return nonnegative_lasso(gram, products, _PENALTY, _ITERATIONS)


@functools.cache
def _compiled_code(device: str, dimensions: int) -> Callable[..., Any]:
    offsets = jax.ShapeDtypeStruct((_ATOMS, dimensions), np.float32)
    return compile_for(device, kernel_code, offsets, jax.ShapeDtypeStruct((_ATOMS,), bool))


def _discriminant(
    space: Space, known: NDArray[np.bool_]
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Regress the classes on kernels around some landmarks, each class weighing the same.

    Returns:
        The landmarks' indices, their `(landmarks, classes)` weights, and the
        `(templates, classes)` coordinates that these give every template.
    """
    templates, count = np.flatnonzero(known), int(space.classes.max()) + 1
    if space.recipe.class_weight == 0:
        return templates[:0], np.zeros((0, count), "f"), np.zeros((len(known), count), "f")
    classes = space.classes[templates]
    shares = 1 / (np.bincount(classes)[classes] * len(np.unique(classes)))
    landmarks = np.random.default_rng(0).choice(
        templates, min(_LANDMARKS, len(templates)), replace=False, p=shares
    )
    kernels = np.exp(-_FALLOFF * squared_distances(space.points, space.points[landmarks]))
    roots = np.sqrt(shares * len(templates))[:, None]
    design = kernels[templates] * roots
    prior = _RIDGE * (kernels[landmarks] + 1e-4 * np.eye(len(landmarks)))
    targets = (np.eye(count)[classes] - 1 / count) * roots * space.recipe.class_weight
    factor = scipy.linalg.cho_factor(design.T @ design + prior)
    weights = scipy.linalg.cho_solve(factor, design.T @ targets).astype(np.float32)
    return landmarks, weights, kernels @ weights
