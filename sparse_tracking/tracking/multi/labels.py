"""Label fusion: a track's class, from the labels of its detections and from the gallery."""

from sparse_tracking.class_names import class_key
from sparse_tracking.detection.messages import Detection
from sparse_tracking.tracking.recognition.verdict import UNKNOWN, VehicleClass

# A network is wrong about one vehicle in frame after frame, so a unanimous vote is not certain.
# These three set the probability alone, and never the label.
_TRUST = {"car": 0.98, "truck": 0.5, "bus": 0.6}  # The precision of each label. Tuned on traffic.
_USUAL_TRUST = 0.92  # The same for any other label. Tuned on traffic.
_DOUBT = 0.2  # Added to the scores, so that one weak detection is unsure. Tuned on traffic.
_CLEAR_SIZE = 64.0  # Pixels beyond which a larger box is named no better. Tuned on traffic.
_MOST_LABELS = 8  # The most labels that are tallied for a track. Chosen.
_GALLERY_SURE = 0.5  # From this probability the gallery decides. Chosen.


class LabelFusion:
    """The labels that detectors have given one target. Each counts by its score and its area."""

    def __init__(self) -> None:
        self._tally: dict[str, float] = {}
        self._scores = 0.0
        self._verdict = VehicleClass()

    def add(self, detection: Detection) -> None:
        """Count a detection's label, if it has one."""
        key, score = class_key(detection.label), min(detection.score, 1.0)
        if not key or key == UNKNOWN or score <= 0:
            return
        label = next((known for known in self._tally if class_key(known) == key), detection.label)
        vote = score * min(detection.box.size, _CLEAR_SIZE) ** 2
        tally = self._tally | {label: self._tally.get(label, 0.0) + vote}
        self._tally = dict(sorted(tally.items(), key=lambda item: -item[1])[:_MOST_LABELS])
        self._scores += score
        best = next(iter(self._tally))
        trust = _TRUST.get(class_key(best), _USUAL_TRUST) * self._scores / (self._scores + _DOUBT)
        shares = [trust * votes / sum(self._tally.values()) for votes in self._tally.values()]
        self._verdict = VehicleClass(best, shares[0], (*self._tally, UNKNOWN), (*shares, 1 - trust))

    def verdict(self, gallery: VehicleClass) -> VehicleClass:
        """Return the gallery's class where it has recognised the target, and else the labels'."""
        recognised = gallery.label != UNKNOWN and gallery.probability >= _GALLERY_SURE
        return gallery if recognised or not self._tally else self._verdict
