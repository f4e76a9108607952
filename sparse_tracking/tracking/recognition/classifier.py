"""The class of a single view, with a probability that the gallery's own pictures bear out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats
from sparse_tracking.tracking.recognition.features import compiled_features
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.matching import Matcher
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
_SHARPNESS = 15.0  # Log-odds between enrolled classes for a unit of similarity. Tuned on traffic.
_CLEAR_LEAD = 0.15  # A class that is more similar by this needs no sparse code. Chosen.
_STRANGER = 1.25  # Nor does a view of this strangeness. Chosen.


class Reading(NamedTuple):
    """What one view says.

    Attributes:
        probabilities: `(classes,)`, supposing that the target is of one of them.
        strangeness: How unlike the gallery it is. Above 1 it is more likely of none of them.
        trust: Up to 1, how well the gallery's own pictures bore this answer out.
        descriptor: By which two views of a track are compared.
    """

    probabilities: NDArray[np.float64]
    strangeness: float
    trust: float = 1.0
    descriptor: Floats | None = None


class Classifier:
    """Fits itself to a gallery and cross-validates, which takes a second or a few.

    Attributes:
        recipe: How views are compared, as the gallery chose.
        enrolled: Whether its classes are single vehicles, and not kinds.
        confusion: `(classes, classes)` counts of held-out pictures, a row for each true class.
    """

    def __init__(self, gallery: Gallery, settings: RecognitionSettings, device: str) -> None:
        self._settings, self._device = settings, device
        folds = assign_folds(gallery.classes, gallery.sources)
        self._matcher = Matcher(gallery, device)
        self.enrolled = enrolled = self._matcher.enrolled
        describe = compiled_features(device)
        self._space = space = Space(gallery, folds, describe, settings.use_size, enrolled)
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
        return self.read_all([view], closed_set=True)[0]

    def read_all(self, views: Sequence[Crop], *, closed_set: bool = False) -> list[Reading]:
        """Classify views that are not flat. With `closed_set`, strangers too get full care."""
        descriptors = self._matcher.describe([view.picture for view in views])
        if self.enrolled:
            pairs = zip(views, self._matcher.match(views, descriptors), strict=True)
            readings = [self._matched(view, own, closed_set) for view, own in pairs]
        else:
            readings = [self._coded(view) for view in views]
        return [r._replace(descriptor=d) for r, d in zip(readings, descriptors, strict=True)]

    def _matched(self, view: Crop, similarities: Floats, closed_set: bool) -> Reading:
        """Go by the nearest picture, and ask the classifier only between close rivals."""
        best, limit = float(similarities.max()), 1 - self._matcher.threshold
        strangeness = (1 - best) / (limit * self._settings.tolerance)
        odds = np.exp(_SHARPNESS * (similarities - best), dtype=np.float64)
        close = np.count_nonzero(similarities > best - _CLEAR_LEAD) > 1
        if close and (closed_set or strangeness < _STRANGER):
            odds *= self._coded(view).probabilities
        return Reading(odds / odds.sum(), strangeness)

    def _coded(self, view: Crop) -> Reading:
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
