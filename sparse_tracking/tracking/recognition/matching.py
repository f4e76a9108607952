"""Matching views with enrolled vehicles: the cosine to the nearest picture, in any framing.

A tracker, a network and a person each draw a vehicle's box differently. So every picture is also
described as if its box had been shifted or stretched, and mirrored. A vehicle that was
enrolled while half hidden is known by one end, so the ends of a wider box are compared too.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from sparse_tracking.imaging.images import Floats
from sparse_tracking.tracking.recognition.features import COARSE_SIDE, compiled_outlines
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.views import PICTURE_SIDE, Crop

_SHIFT, _STRETCH = 0.07, 0.14  # Of a framing, as shares of the box. Tuned on traffic.
_FRAMINGS = (
    (0, 0, 0, 0),
    *(
        tuple(sign * value for value in framing)
        for framing in (
            (_SHIFT, 0, 0, 0),
            (0, _SHIFT, 0, 0),
            (0, 0, _STRETCH, 0),
            (0, 0, 0, _STRETCH),
            (0, 0, _STRETCH, _STRETCH),
        )
        for sign in (1, -1)
    ),
)
_END_WIDTHS = (0.35, 0.8)  # An end takes between these shares of a box's width. Tuned on traffic.
_END_HEIGHTS = (1.0, 0.8)  # And these of its height, from below. Tuned on traffic.
_END_COST = 0.03  # Taken off an end's similarity, as it is one more chance. Tuned on traffic.
_BLUR = 0.45  # In coarse pixels: enough that they do not alias. Chosen.
# One view in a hundred of the other vehicles in a clip reaches this similarity. Tuned on traffic.
_STRANGERS = 0.68
_MARGIN = 0.12  # Over the similarity of the gallery's own classes to each other. Chosen.
_MOST_THRESHOLD = 0.8  # Classes that are more alike raise the threshold no further. Chosen.
_LINKED = 0.75  # Pictures with this similarity show one vehicle from one side. Tuned on traffic.
_MOST_GROUPS = (6, 1 / 3)  # An enrolled vehicle has so many sides, and so many a picture. Chosen.


class Matcher:
    """Compares views with every picture of a gallery.

    Attributes:
        enrolled: Whether a class is a few vehicles with many views each, and not a kind.
        threshold: The similarity that a stranger seldom reaches. The gallery's classes are
            strangers to each other, so it is higher where they are alike.
    """

    def __init__(self, gallery: Gallery, device: str) -> None:
        self._outlines = compiled_outlines(device)
        classes = [gallery.pictures[gallery.classes == c] for c in range(len(gallery.labels))]
        plain = [self.describe(list(pictures)) for pictures in classes]
        self.enrolled = 2 * sum(map(_is_few_vehicles, plain)) > len(plain)
        self.threshold = _STRANGERS
        if not self.enrolled:
            return
        self._templates = [self._framed(pictures) for pictures in classes]
        aspects = gallery.sizes[:, 0] / gallery.sizes[:, 1]
        self._aspects = [np.median(aspects[gallery.classes == c]) for c in range(len(classes))]
        if len(classes) > 1:
            rivals = [
                np.delete(self._nearest(own), c, 1).max(axis=1) for c, own in enumerate(plain)
            ]
            usual = np.quantile(np.concatenate(rivals), 0.9) + _MARGIN
            self.threshold = float(np.clip(usual, _STRANGERS, _MOST_THRESHOLD))

    def describe(self, pictures: Sequence[NDArray[np.uint8]]) -> Floats:
        """Return a descriptor of unit length for each picture."""
        return self._outlines(_coarse(np.array(pictures, np.float32), _FRAMINGS[0]))

    def match(self, views: Sequence[Crop], descriptors: Floats) -> Floats:
        """Return `(views, classes)` similarities with an `enrolled` gallery, from -1 to 1."""
        found = self._nearest(descriptors)
        ends = [
            (row, column, _coarse(views[row].picture.astype(np.float32), framing))
            for row in np.flatnonzero(found.max(axis=1) < self.threshold).tolist()
            for column, aspect in enumerate(self._aspects)
            for framing in _ends(aspect * views[row].size[1] / views[row].size[0])
        ]
        if ends:
            rows, columns, coarse = zip(*ends, strict=True)
            outlines = self._outlines(np.array(coarse))
            for row, column, outline in zip(rows, columns, outlines, strict=True):
                best = np.einsum("td,d->t", self._templates[column], outline).max() - _END_COST
                found[row, column] = max(found[row, column], best)
        return found

    def _nearest(self, descriptors: Floats) -> Floats:
        # With `@`, BLAS would wake its threads for every frame.
        best = [np.einsum("vd,td->vt", descriptors, own).max(axis=1) for own in self._templates]
        return np.stack(best, axis=1)

    def _framed(self, pictures: NDArray[np.uint8]) -> Floats:
        floats = pictures.astype(np.float32)
        coarse = np.concatenate([_coarse(floats, framing) for framing in _FRAMINGS])
        return self._outlines(np.concatenate([coarse, coarse[:, :, ::-1]]))


def _is_few_vehicles(descriptors: Floats) -> bool:
    groups, _ = connected_components(descriptors @ descriptors.T > _LINKED)
    most, share = _MOST_GROUPS
    return bool(groups <= min(most, max(share * len(descriptors), 1)))


def _ends(share: float) -> list[tuple[float, ...]]:
    """Return the framings of a box's two ends, whose proportions are `share` times its own."""
    sides = ((round(20 * share * height) / 20, height) for height in _END_HEIGHTS)
    return [
        (side * (1 - width) / 2, (1 - height) / 2, width - 1, height - 1)
        for width, height in sides
        for side in (-1, 1)
        if _END_WIDTHS[0] <= width <= _END_WIDTHS[1] * height
    ]


def _coarse(pictures: Floats, framing: tuple[float, ...]) -> Floats:
    x, y, wider, taller = framing
    return np.asarray(_shrinking(y, taller) @ pictures @ _shrinking(x, wider).T)


@functools.cache
def _shrinking(shift: float, stretch: float) -> Floats:
    """Return the matrix that samples one axis of a framing, with the border repeated."""
    shares = ((np.arange(COARSE_SIDE) + 0.5) / COARSE_SIDE - 0.5) * (1 + stretch) + 0.5 + shift
    places = np.clip(shares * PICTURE_SIDE - 0.5, 0, PICTURE_SIDE - 1)
    distances = (np.arange(PICTURE_SIDE) - places[:, None]) * COARSE_SIDE / PICTURE_SIDE
    weights = np.exp(-0.5 * (distances / _BLUR) ** 2).round(9)  # Subnormal numbers are slow.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
