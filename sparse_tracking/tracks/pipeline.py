"""The track keeper and the detector in one process, in the order that the nodes keep."""

import dataclasses
from collections.abc import Callable, Iterable

from sparse_tracking.detection.detector import Detector, DetectorSettings
from sparse_tracking.detection.messages import Detection, TrackHint
from sparse_tracking.imaging.boxes import check_box
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.tracks.keeper import KeeperSettings, Track, TrackKeeper, hints
from sparse_tracking.tracks.tracker import Tracker


class Pipeline:
    """Tracks and detects, frame by frame.

    On a robot the two nodes get each frame at the same time. So here too the detector knows only
    the tracks of the frame before, and its detections act on the frame after.

    Args:
        make_tracker: Returns a new tracker.
        box: A target in the first frame, to follow alone and for ever. Without it, every target
            that is detected is followed.
        keeper: When tracks start and end.
        detector: How the detector works, or None for no detector.

    Attributes:
        keeper: For starting and stopping tracks between frames.
        detections: Those of the last frame.
    """

    def __init__(
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None = None,
        keeper: KeeperSettings = KeeperSettings(),  # noqa: B008
        detector: DetectorSettings | None = DetectorSettings(),  # noqa: B008
    ) -> None:
        if box is not None:
            keeper = dataclasses.replace(keeper, start_from_detections=False)
        self.keeper = TrackKeeper(make_tracker, keeper)
        self.detections: list[Detection] = []
        self._detector = None if detector is None else Detector(detector)
        self._first_box = box
        self._hints: list[TrackHint] = []

    def process(self, image: Image, stamp: int) -> list[Track]:
        """Return the tracks in the next frame, or raise `InputError` for a bad frame or box."""
        image = check_frame(image)
        if self._first_box is not None:
            self.keeper.start_track(check_box(self._first_box, image.shape))
            self._first_box = None
        tracks = self.keeper.update(image, stamp)
        if self._detector is not None:
            self.detections = self._detector.detect(image, stamp, self._hints)
            self.keeper.add_detections(stamp, self.detections)
            self._hints = hints(tracks)
        return tracks
