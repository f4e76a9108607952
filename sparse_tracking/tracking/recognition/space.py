"""The space in which views are compared with a gallery's templates.

Features are reduced to their principal components and then stretched, so that what a loose box
or a longer range does to a picture counts for little. The axes use no class label.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
import scipy
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats
from sparse_tracking.tracking.recognition.features import Describe
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.recipes import LOOKS, choose_recipe
from sparse_tracking.tracking.recognition.views import PICTURE_SIDE, Crop

_DIMENSIONS = 128
_DISTURBED_COPIES = 400
_SHRINKAGE = 3.0
"""Added to the disturbances' variances, in units of their mean. Larger stretches less."""


class Probe(NamedTuple):
    """A view, placed among the templates.

    Attributes:
        features: Those of the recipe.
        point: `(dimensions,)`; the last two are the box's aspect ratio and size.
        products: `(templates,)` inner products with each template, those two apart.
        distances: `(templates,)` squared distances from `point` to each template.
    """

    features: Floats
    point: Floats
    products: Floats
    distances: Floats


class Space:
    """A gallery's templates: its pictures first, then their mirror images, then any negatives.

    Attributes:
        recipe: `LOOKS` for `enrolled` vehicles; else chosen by holding out `folds`.
        points: `(templates, dimensions)`.
        origins: `(templates,)` the picture that each was made from.
        classes: `(templates,)`.
    """

    def __init__(
        self,
        gallery: Gallery,
        folds: NDArray[np.int64],
        describe: Describe,
        use_size: bool,
        enrolled: bool,
    ) -> None:
        def described(pictures: Iterable[NDArray[np.uint8]]) -> Floats:
            return np.array([describe(picture) for picture in pictures])

        plain = described(gallery.pictures)
        recipe = LOOKS if enrolled else choose_recipe(plain, gallery.classes, folds)
        self.recipe = recipe if use_size else recipe._replace(size_weight=0.0)
        copies = [gallery.pictures, gallery.pictures[:, :, ::-1]]
        if recipe.either_polarity:
            copies.append(255 - np.array([copies[i % 2][i] for i in range(len(gallery))]))
        pictures = np.concatenate(copies)
        features = np.concatenate([plain, described(pictures[len(plain) :])])
        random = np.random.default_rng(0)
        sampled = np.resize(random.permutation(len(pictures)), _DISTURBED_COPIES)
        disturbed = described(_disturbed(picture, random) for picture in pictures[sampled])

        self._describe = describe
        self._features = np.ascontiguousarray(features[:, recipe.columns])
        self._mean = self._features.mean(axis=0)
        self._axes = _axes(
            self._features - self._mean,
            disturbed[:, recipe.columns] - self._features[sampled],
            recipe.parts[0].stop - recipe.parts[0].start,
        )
        self._looks = (self._features - self._mean) @ self._axes.T
        self._lengths = np.linalg.norm(self._looks, axis=1) + np.float32(1e-9)
        log_sizes = np.log(gallery.sizes).mean(axis=1)
        self._log_sizes = float(log_sizes.min()), float(log_sizes.max())
        self.origins = np.tile(np.arange(len(gallery)), len(copies))
        shapes = np.array([self._shape(*size) for size in gallery.sizes.tolist()])
        self._shapes = np.ascontiguousarray(shapes[self.origins].T)
        self.points = np.column_stack([self._looks, self._shapes.T])
        self.classes = gallery.classes[self.origins]
        self._norms = (self.points**2).sum(axis=1)

    def place(self, view: Crop) -> Probe:
        """Return the probe of a new view."""
        features = self._describe(view.picture)[self.recipe.columns]
        # Here and below, einsum rather than `@`: BLAS would wake its threads for every frame.
        look = np.einsum("df,f->d", self._axes, features - self._mean)
        return self._probe(features, np.concatenate([look, self._shape(*view.size)]))

    def probe(self, picture: int) -> Probe:
        """Return the probe of one of the gallery's own pictures."""
        return self._probe(self._features[picture], self.points[picture])

    def misfits(self, probe: Probe, known: NDArray[np.bool_] | None = None) -> Floats:
        """Return two measures of how unlike the `known` templates a probe is; 0 for a copy.

        Each is 1 less a correlation. The first is taken in this space, and tells one vehicle from
        another. The second is taken on the whole features, as the principal components drop just
        what is new, and tells a vehicle from noise or bare ground.
        """
        along, look = probe.products / self._lengths, probe.point[:-2]
        nearest = int((along if known is None else np.where(known, along, -np.inf)).argmax())
        cosine = along[nearest] / math.sqrt(look @ look + 1e-18)
        return np.array([1 - cosine, 1 - self._features[nearest] @ probe.features / 2], np.float32)

    def _shape(self, width: float, height: float) -> Floats:
        """Return a box's two coordinates. A size beyond the gallery's counts as its nearest."""
        smallest, largest = self._log_sizes
        size = min(max(math.log(width * height) / 2, smallest), largest) - smallest
        aspect = math.log(width / height)
        return np.array([aspect * self.recipe.aspect_weight, size * self.recipe.size_weight], "f")

    def _probe(self, features: Floats, point: Floats) -> Probe:
        products = np.einsum("td,d->t", self._looks, point[:-2])
        whole = products + np.einsum("st,s->t", self._shapes, point[-2:])
        return Probe(features, point, products, self._norms - 2 * whole + point @ point)


def squared_distances(first: Floats, second: Floats) -> Floats:
    """Return `(m, n)` between the rows of `(m, d)` and of `(n, d)`."""
    norms = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)
    return np.asarray(np.maximum(norms - 2 * first @ second.T, 0))


def _axes(templates: Floats, disturbances: Floats, split: int) -> Floats:
    """Return `(dimensions, features)` axes on which two samples are 1 apart on average.

    The features before `split` and those after it are given the same say.
    """
    samples = np.concatenate([templates, disturbances])
    parts = np.split(samples, [split], axis=1)
    gains = np.concatenate(
        [np.full(p.shape[1], 1 / (np.linalg.norm(p) + 1e-6), "f") for p in parts]
    )
    balanced = samples * gains
    count = samples.shape[1]
    _, principal = scipy.linalg.eigh(
        balanced.T @ balanced, subset_by_index=(count - _DIMENSIONS, count - 1)
    )
    principal = principal * gains[:, None]
    changes = disturbances @ principal
    variances, directions = np.linalg.eigh(changes.T @ changes)
    axes = principal @ (directions / np.sqrt(variances + _SHRINKAGE * variances.mean() + 1e-12))
    spread = np.sqrt(2 * ((samples @ axes) ** 2).mean(axis=0).sum())
    return np.ascontiguousarray(axes.T / (spread + 1e-12), np.float32)


def _disturbed(picture: NDArray[np.uint8], random: np.random.Generator) -> NDArray[np.uint8]:
    """Return the picture as a tracker's box might cut it, and at times as from further away."""
    shape = (PICTURE_SIDE, PICTURE_SIDE)
    scales = np.exp(random.normal(0, 0.08, 2))
    shift = (PICTURE_SIDE - 1) / 2 * (1 - scales) + random.normal(0, 0.05 * PICTURE_SIDE, 2)
    moved = cv2.warpAffine(
        picture, np.column_stack([np.diag(scales), shift]), shape, borderMode=cv2.BORDER_REPLICATE
    )
    if random.random() < 0.5:
        side = int(random.integers(14, 28))
        moved = cv2.resize(cv2.resize(moved, (side, side), interpolation=cv2.INTER_AREA), shape)
    return np.asarray(moved, np.uint8)
