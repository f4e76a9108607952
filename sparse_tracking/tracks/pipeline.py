"""The track keeper and the detectors in one process, in the order that the nodes keep."""

import collections
import dataclasses
from collections.abc import Callable, Iterable

from sparse_tracking.detection.detector import Detector, DetectorSettings
from sparse_tracking.detection.messages import Detection, Finder, TrackHint
from sparse_tracking.imaging.boxes import check_box
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.imaging.view import View, ViewSettings
from sparse_tracking.tracks.keeper import KeeperSettings, Track, TrackKeeper, hints
from sparse_tracking.tracks.tracker import Tracker


class Pipeline:
    """Tracks and detects, frame by frame.

    On a robot the two nodes get each frame at the same time. So here too the detector knows only
    the tracks of the frame before, and by default its detections act on the frame after.

    Args:
        make_tracker: Returns a new tracker.
        box: A target in the first frame, to follow alone and for ever. Without it, every target
            that is detected is followed.
        keeper: When tracks start and end.
        detector: How motion and lost targets are found, or None for neither.
        finder: A network or a recording that finds the targets. `every` and `delay` are then its
            alone, as a slow network never holds up the search for lost targets.
        every: The detector sees frames 0, `every`, twice `every` and so on.
        delay: What it found in a frame first acts this many frames later.
        view: The part of a frame that is picture; by default all of it, as it is.

    Attributes:
        keeper: For starting and stopping tracks between frames.
        detections: Those made in the last frame.
    """

    def __init__(
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None = None,
        keeper: KeeperSettings = KeeperSettings(),  # noqa: B008
        detector: DetectorSettings | None = DetectorSettings(),  # noqa: B008
        *,
        finder: Finder | None = None,
        every: int = 1,
        delay: int = 1,
        view: ViewSettings | None = None,
    ) -> None:
        if box is not None:
            keeper = dataclasses.replace(keeper, start_from_detections=False)
        self.keeper = TrackKeeper(make_tracker, keeper, View(view) if view else None)
        self.detections: list[Detection] = []
        self._detector = (
            None if detector is None else Detector(detector, View(view) if view else None)
        )
        self._finder, self._every, self._delay = finder, every, delay
        self._first_box = box
        self._hints: list[TrackHint] = []
        self._on_the_way = collections.defaultdict[int, list[tuple[int, list[Detection], str]]](
            list
        )
        self._count = 0

    def process(self, image: Image, stamp: int, index: int | None = None) -> list[Track]:
        """Return the tracks in the next frame, or raise `InputError` for a bad frame or box.

        `index` is the frame's number in its footage, where that is not the count of frames so far.
        """
        image = check_frame(image)
        if self._first_box is not None:
            self.keeper.start_track(check_box(self._first_box, image.shape))
            self._first_box = None
        self._detect(image, stamp, self._count if index is None else index)
        for message in self._on_the_way.pop(self._count, []):
            self.keeper.add_detections(*message)
        tracks = self.keeper.update(image, stamp)
        self._hints, self._count = hints(tracks), self._count + 1
        return tracks

    def _detect(self, image: Image, stamp: int, index: int) -> None:
        due, beside = self._count % self._every == 0, self._finder is not None
        self.detections = []
        if self._detector is not None and (due or beside):
            found = self._detector.detect(image, stamp, self._hints, beside_network=beside)
            self._send(min(self._delay, 1) if beside else self._delay, stamp, found, "")
        if self._finder is not None and due:
            self._send(self._delay, stamp, self._finder.find(image, index), "network")

    def _send(self, delay: int, stamp: int, found: list[Detection], source: str) -> None:
        self.detections += found
        self._on_the_way[self._count + delay].append((stamp, found, source))
