"""A track's class, from the labels of its detections and from the gallery."""

from sparse_tracking.detection.messages import Detection
from sparse_tracking.recognition.verdict import UNKNOWN, VehicleClass


class Votes:
    """The labels that detectors have given one target."""

    def __init__(self) -> None:
        self._tally: dict[str, float] = {}

    def add(self, detection: Detection, interval: float) -> None:
        """Count a detection's label, if it has one."""
        if detection.label:
            self._tally[detection.label] = self._tally.get(detection.label, 0.0) + detection.score

    def verdict(self, gallery: VehicleClass) -> VehicleClass:
        """Return the class."""
        if not self._tally:
            return gallery
        label = max(self._tally, key=lambda name: self._tally[name])
        return VehicleClass(label, 0.5, (label, UNKNOWN), (0.5, 0.5))
