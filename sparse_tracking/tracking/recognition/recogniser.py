"""A tracked target's class, from the frames in which it is clearly seen."""

import math

import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.tracking.recognition.classifier import Classifier, Reading
from sparse_tracking.tracking.recognition.evidence import Evidence, accumulate, no_evidence
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.settings import RecognitionSettings
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.recognition.views import view_in

__all__ = ["Evidence", "Recogniser", "RecognitionSettings"]

_WEIGHT_AT_BORDER = 0.25
"""Of a view that the image's edge may have cut: half a bus looks like a van."""


class Recogniser:
    """Classifies targets against a gallery. It holds no target, so one serves every track.

    Building it fits the classifier and compiles what that needs.
    """

    def __init__(self, gallery: Gallery, settings: RecognitionSettings, device: str) -> None:
        self._labels, self._settings = gallery.labels, settings
        self._classifier = Classifier(gallery, settings, device)

    def start(self) -> Evidence:
        """Return the evidence of no frames."""
        return no_evidence(self._labels)

    def observe(
        self, evidence: Evidence, image: Image, box: Box, scores: Floats | None = None
    ) -> Evidence:
        """Add a frame in which the target is clearly seen.

        Args:
            evidence: Of the frames before.
            image: A checked frame.
            box: The target in it.
            scores: `(classes,)`, eq. 18 from a model that codes over the gallery as it tracks.
                With `simultaneous` set, they take the place of the classifier's probabilities.
        """
        settings = self._settings
        if evidence.wait:
            return evidence._replace(wait=evidence.wait - 1)
        view = view_in(image, box)
        if view.is_flat:
            return evidence
        reading = self._classifier.read(view)
        if settings.simultaneous and scores is not None:
            reading = Reading(np.asarray(scores, np.float64), reading.strangeness)
        margin = min(box.x, box.y, image.shape[1] - box.x - box.w, image.shape[0] - box.y - box.h)
        return accumulate(
            evidence._replace(wait=settings.interval - 1),
            reading,
            weight=1.0 if margin >= 1 else _WEIGHT_AT_BORDER,
            decay=math.exp(-settings.interval / settings.memory),
            correlation=settings.correlation,
            mistakes_last=self._classifier.recipe.mistakes_last,
        )

    def verdict(self, evidence: Evidence) -> VehicleClass:
        """Return the class that the evidence supports. `unknown` is the last of its labels."""
        return evidence.verdict
