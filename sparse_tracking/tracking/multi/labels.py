"""Label fusion: a track's class, from the labels of its detections and from the gallery."""

from sparse_tracking.class_names import class_key, usual_name
from sparse_tracking.detection.messages import Detection
from sparse_tracking.tracking.recognition.verdict import UNKNOWN, VehicleClass

# A network is wrong about one vehicle in frame after frame, so a unanimous vote is not certain.
# These four set the probability alone, and never the label.
_MOST_TRUST = 0.98  # Of a label that its detector never contradicts. Tuned on traffic.
_FIRST_RECORD = (3.8, 4.0)  # A new label counts as repeated so often in so many. Chosen.
_RECORD_DECAY = 0.999  # What a label's record keeps when it is used. Chosen.
_DOUBT = 0.2  # Added to the scores, so that one weak detection is unsure. Tuned on traffic.
_CLEAR_SIZE = 64.0  # Pixels beyond which a larger box is named no better. Tuned on traffic.
_MOST_LABELS = 8  # The most labels that are tallied for a track. Chosen.
_MOST_NAMES = 4096  # The most whose spelling and record are kept. Chosen.
# How often a gallery's answer is informative: one of kinds, and one of enrolled vehicles. Chosen.
_RELIABILITY = (0.4, 0.995)
_ROAD_USERS = ("car", "truck", "bus", "person", "bicycle", "motorcycle")  # From COCO.


class Vocabulary:
    """One detector's labels, and how far each is trusted.

    A detector that confuses two classes also changes its mind between them along a track. So a
    label's trust is the share of its uses that agree with the rest of their track.

    Attributes:
        spellings: By `class_key`, the first spelling of each class. Detectors share it.
    """

    def __init__(self, spellings: dict[str, str]) -> None:
        self.spellings = spellings
        self._records: dict[str, tuple[float, float]] = {}

    def spelled(self, label: str) -> str:
        """Return the first spelling of a label's class."""
        if len(self.spellings) < _MOST_NAMES:
            self.spellings.setdefault(class_key(label), label)
        return self.spellings.get(class_key(label), label)

    def note(self, label: str, agreement: float) -> None:
        """Record one use of a label, on a track whose earlier votes had that share for it."""
        if class_key(label) in self.spellings:
            agreed, uses = self._records.get(label, _FIRST_RECORD)
            self._records[label] = _RECORD_DECAY * agreed + agreement, _RECORD_DECAY * uses + 1

    def trust(self, label: str) -> float:
        """Return the probability that a unanimous vote for `label` is right."""
        agreed, uses = self._records.get(label, _FIRST_RECORD)
        return _MOST_TRUST * agreed / uses


class LabelFusion:
    """The labels that detectors have given one target. Each counts by its score and its area."""

    def __init__(self) -> None:
        self._tally: dict[str, float] = {}
        self._scores = 0.0
        self._spellings: dict[str, str] = {}
        self._verdict = VehicleClass()
        self._fused = VehicleClass(), VehicleClass(), VehicleClass()

    def add(self, detection: Detection, vocabulary: Vocabulary) -> None:
        """Count a detection's label, if it has one."""
        key, score = class_key(detection.label), min(detection.score, 1.0)
        if not key or key == UNKNOWN or score <= 0:
            return
        label, self._spellings = vocabulary.spelled(detection.label), vocabulary.spellings
        if self._tally:
            vocabulary.note(label, self._tally.get(label, 0.0) / max(self._tally.values()))
        vote = score * min(detection.box.size, _CLEAR_SIZE) ** 2
        tally = self._tally | {label: self._tally.get(label, 0.0) + vote}
        self._tally = dict(sorted(tally.items(), key=lambda item: -item[1])[:_MOST_LABELS])
        self._scores += score
        best = next(iter(self._tally))
        trust = vocabulary.trust(best) * self._scores / (self._scores + _DOUBT)
        shares = [trust * votes / sum(self._tally.values()) for votes in self._tally.values()]
        self._verdict = VehicleClass(best, shares[0], (*self._tally, UNKNOWN), (*shares, 1 - trust))

    def verdict(self, gallery: VehicleClass, *, enrolled: bool = False) -> VehicleClass:
        """Return one distribution over the detectors' classes and the gallery's."""
        if not (self._tally and gallery.labels):
            return self._verdict if self._tally else gallery
        if self._fused[0] is not gallery or self._fused[1] is not self._verdict:
            self._fused = gallery, self._verdict, self._combined(gallery, enrolled)
        return self._fused[2]

    def _combined(self, gallery: VehicleClass, enrolled: bool) -> VehicleClass:
        """Apply Bayes' rule to the classes that a detector can name too.

        The gallery's other classes are finer than any of the detector's, and keep their
        probabilities. The rest is shared out with the detector's vote as the prior.
        """
        *own, (_, stranger) = zip(gallery.labels, gallery.probabilities, strict=True)
        nameable = {*_ROAD_USERS, *map(usual_name, self._spellings)}
        shared = {label: p for label, p in own if usual_name(label) in nameable}
        finer = {label: p for label, p in own if label not in shared}
        spelled = {usual_name(label): label for label in shared}
        *votes, (_, doubt) = zip(self._verdict.labels, self._verdict.probabilities, strict=True)
        odds = dict.fromkeys((*shared, UNKNOWN), 0.0)
        for label, share in votes:
            name = spelled.get(usual_name(label), label)
            odds[name] = odds.get(name, 0.0) + share
        unvoted = [label for label, share in odds.items() if not share]
        odds |= dict.fromkeys(unvoted, doubt / len(unvoted))
        rest, reliability = max(stranger + sum(shared.values()), 1e-12), _RELIABILITY[enrolled]
        # A gallery of kinds takes nearly anything for one of them, so it rules nothing else out.
        outside = stranger if enrolled else rest
        for label in odds:
            fit = stranger + len(shared) * shared[label] if label in shared else outside
            odds[label] *= 1 - reliability + reliability * fit / rest
        total = sum(odds.values())
        *ranked, unknown = sorted(
            (finer | {label: rest * value / total for label, value in odds.items()}).items(),
            key=lambda item: (item[0] == UNKNOWN, -item[1]),
        )
        return VehicleClass(*ranked[0], *zip(*ranked, unknown, strict=True))
