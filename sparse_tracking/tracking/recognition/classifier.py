"""The class of a single view, with a probability that the gallery's own pictures bear out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.tracking.recognition.features import compiled_features
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.ppca import MixtureScorer
from sparse_tracking.tracking.recognition.settings import RecognitionSettings
from sparse_tracking.tracking.recognition.space import Space
from sparse_tracking.tracking.recognition.sparse import SparseCoder
from sparse_tracking.tracking.recognition.validation import (
    NEVER_HELD_OUT,
    assign_folds,
    calibrate,
    confusion,
)
from sparse_tracking.tracking.recognition.views import Crop

_MARGIN = 1.1
"""A view is strange beyond this many times the misfit that nine in ten held-out pictures keep."""
_LEAST_LIMITS = (0.47, 0.6)
"""Pictures of one clip fit each other far better than the same vehicle will on another day."""


class Reading(NamedTuple):
    """What one view says.

    Attributes:
        probabilities: `(classes,)`, supposing that the target is of one of them.
        strangeness: How unlike the gallery it is. Above 1 it is more likely of none of them.
        trust: Up to 1, how well the gallery's own pictures bore this answer out.
    """

    probabilities: NDArray[np.float64]
    strangeness: float
    trust: float = 1.0


class Classifier:
    """Fits itself to a gallery and cross-validates, which takes a second or a few.

    Attributes:
        recipe: How views are compared, as the gallery chose.
        confusion: `(classes, classes)` counts of held-out pictures, a row for each true class.
    """

    def __init__(self, gallery: Gallery, settings: RecognitionSettings, device: str) -> None:
        self._settings, self._device = settings, device
        folds = assign_folds(gallery.classes, gallery.sources)
        self._space = space = Space(gallery, folds, compiled_features(device), settings.use_size)
        self.recipe = space.recipe
        held_out = folds != NEVER_HELD_OUT
        scores = np.zeros((len(gallery), len(gallery.labels)), np.float32)
        misfits = np.zeros((len(gallery), len(_LEAST_LIMITS)))
        for fold in np.unique(folds[held_out]):
            known = folds[space.origins] != fold
            scorer = self._fit(known)
            for picture in np.flatnonzero(folds == fold):
                probe = space.probe(int(picture))
                scores[picture], misfits[picture] = (
                    scorer.scores(probe),
                    space.misfits(probe, known),
                )
        self._scorer = self._fit(np.ones(len(space.classes), bool))
        scores, truth = scores[held_out], gallery.classes[held_out]
        self._calibration = calibrate(scores, truth)
        usual = np.quantile(misfits[held_out], 0.9, axis=0) if held_out.any() else 0.0
        self._limits = np.maximum(_MARGIN * usual, _LEAST_LIMITS) * settings.tolerance
        guesses = self._calibration.probabilities(scores).argmax(axis=1)
        self.confusion = confusion(truth, guesses, len(gallery.labels))

    def read(self, view: Crop) -> Reading:
        """Classify a view. A flat one favours no class."""
        if view.is_flat:
            return Reading(np.full(len(self.confusion), 1 / len(self.confusion)), np.inf)
        probe = self._space.place(view)
        probabilities = self._calibration.probabilities(self._scorer.scores(probe))
        strangeness = float((self._space.misfits(probe) / self._limits).max())
        trust = float(self._calibration.trust[probabilities.argmax()])
        return Reading(probabilities, strangeness, trust)

    def _fit(self, known: NDArray[np.bool_]) -> SparseCoder | MixtureScorer:
        settings = self._settings
        if settings.classifier == "ppca":
            return MixtureScorer(self._space, known, settings.components, settings.dimensions)
        return SparseCoder(self._space, known, self._device)
