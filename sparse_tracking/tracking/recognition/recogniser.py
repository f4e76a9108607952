"""A tracked target's class, from the frames in which it is clearly seen."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.tracking.recognition.classifier import Classifier
from sparse_tracking.tracking.recognition.evidence import Evidence, accumulate, no_evidence
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.settings import RecognitionSettings
from sparse_tracking.tracking.recognition.views import view_in

__all__ = ["Evidence", "Recogniser", "RecognitionSettings", "Sighting"]

_WEIGHT_AT_BORDER = 0.25
"""Of a view that the image's edge may have cut: half a bus looks like a van."""
_SETTLING = 2  # After so many views with one answer, the interval grows by itself. Chosen.
_SLOWEST = 6  # It grows to at most this multiple. Chosen.


class Sighting(NamedTuple):
    """A target that is clearly seen.

    Attributes:
        evidence: Of the frames before.
        box: Where it is.
        frames: How many have passed since its last sighting.
        scores: `(classes,)`, eq. 18 from a model that codes over the gallery as it tracks. With
            `simultaneous` set, they take the place of the classifier's probabilities.
    """

    evidence: Evidence
    box: Box
    frames: int = 1
    scores: Floats | None = None


class Recogniser:
    """Classifies targets against a gallery. It holds no target, so one serves every track.

    Building it fits the classifier and compiles what that needs.

    Attributes:
        enrolled: Whether the gallery's classes are single vehicles, and not kinds.
    """

    def __init__(self, gallery: Gallery, settings: RecognitionSettings, device: str) -> None:
        self._labels, self._settings = gallery.labels, settings
        self._classifier = Classifier(gallery, settings, device)
        self.enrolled = self._classifier.enrolled

    def start(self) -> Evidence:
        """Return the evidence of no frames."""
        return no_evidence(self._labels)

    def observe(self, image: Image, sightings: Sequence[Sighting]) -> list[Evidence]:
        """Return each target's evidence after a checked frame. Those that are due form a batch."""
        after = [s.evidence._replace(waited=s.evidence.waited + s.frames) for s in sightings]
        due = (n for n, evidence in enumerate(after) if self._is_due(evidence))
        views = {n: view for n in due if not (view := view_in(image, sightings[n].box)).is_flat}
        readings = self._classifier.read_all(list(views.values())) if views else []
        for n, reading in zip(views, readings, strict=True):
            _, (x, y, w, h), _, scores = sightings[n]
            if self._settings.simultaneous and scores is not None:
                reading = reading._replace(probabilities=np.asarray(scores, np.float64), trust=1.0)
            margin = min(x, y, image.shape[1] - x - w, image.shape[0] - y - h)
            after[n] = accumulate(
                after[n],
                reading,
                weight=1.0 if margin >= 1 else _WEIGHT_AT_BORDER,
                decay=math.exp(-after[n].waited / self._settings.memory),
                correlation=self._settings.correlation,
                mistakes_last=self._classifier.recipe.mistakes_last,
            )
        return after

    def _is_due(self, evidence: Evidence) -> bool:
        interval = self._settings.interval * min(1 + evidence.streak // _SETTLING, _SLOWEST)
        return not evidence.known.views or evidence.waited >= interval
