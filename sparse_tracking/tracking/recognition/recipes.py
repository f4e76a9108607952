"""The two ways to compare views, and how a gallery picks one by its own cross-validation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats
from sparse_tracking.tracking.recognition.features import EDGES, OUTLINE, SHADING, TEXTURE
from sparse_tracking.tracking.recognition.validation import (
    NEVER_HELD_OUT,
    balanced_accuracy,
    confusion,
)

_MATCHED_SHARE = 0.85


class Recipe(NamedTuple):
    """What counts when views are compared. Weights are where templates are 1 apart on average.

    Attributes:
        name: For people.
        parts: Two adjacent parts of the features.
        aspect_weight: Of the log of the box's width over its height.
        size_weight: Of the log of its size in pixels.
        class_weight: Of the sparse coder's class coordinates.
        either_polarity: Whether negatives of the pictures are templates too.
        mistakes_last: Whether a wrong answer is the target's doing rather than the view's, so
            that more views of it will not put it right.
    """

    name: str
    parts: tuple[slice, slice]
    aspect_weight: float
    size_weight: float
    class_weight: float
    either_polarity: bool
    mistakes_last: bool = False

    @property
    def columns(self) -> slice:
        """Where its parts are among the features."""
        return slice(self.parts[0].start, self.parts[1].stop)


LOOKS = Recipe("looks", (OUTLINE, SHADING), 0.25, 0.0, 0.0, either_polarity=False)
"""For classes whose members look alike, such as one vehicle or one model. The coarse picture
lasts while the vehicle comes nearer and turns, which sharpness and size do not."""

KINDS = Recipe("kinds", (EDGES, TEXTURE), 0.55, 0.3, 0.63, either_polarity=True, mistakes_last=True)
"""For classes of unlike members, such as cars and trucks. Some of them will be warmer than their
ground and some cooler, whatever the hour of the gallery's pictures was."""


def choose_recipe(features: Floats, classes: NDArray[np.int32], folds: NDArray[np.int64]) -> Recipe:
    """Return `LOOKS` if it finds nearly every held-out picture a neighbour of its own class."""
    held_out = np.flatnonzero(folds != NEVER_HELD_OUT)
    if len(held_out) == 0:
        return LOOKS
    coarse = features[:, LOOKS.columns]
    nearest = np.zeros(len(classes), np.int64)
    for fold in np.unique(folds[held_out]):
        known = np.flatnonzero(folds != fold)
        nearest[folds == fold] = known[(coarse[folds == fold] @ coarse[known].T).argmax(axis=1)]
    counts = confusion(classes[held_out], classes[nearest[held_out]], int(classes.max()) + 1)
    return LOOKS if balanced_accuracy(counts) >= _MATCHED_SHARE else KINDS
