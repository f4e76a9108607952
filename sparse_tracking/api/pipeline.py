"""The track manager and the detectors in one process, in the order that the nodes keep."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Sequence

from sparse_tracking.detection.detector import Detector, DetectorSettings
from sparse_tracking.detection.messages import Detection, ObjectDetector, TrackHint
from sparse_tracking.detection.schedule import USUAL_DELAY, Schedule
from sparse_tracking.imaging.boxes import check_box
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.imaging.view import View, ViewSettings
from sparse_tracking.tracking.multi.frame_buffer import USUAL_PERIOD
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.report import TrackReport, hints
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.multi.sources import MOTION, NETWORK, OUTSIDE
from sparse_tracking.tracking.single.tracker import Tracker


class Pipeline:
    """`MultiTracker`'s order of work: it detects, hands on the detections that are due, and tracks.

    On a robot the two nodes get each frame at the same time. So here too the detector knows only
    the tracks of the frame before, and by default its detections act on the frame after.

    Args:
        make_tracker: Returns a new tracker.
        box: A target in the first frame, to follow alone and for ever. Without it, every target
            that is detected is followed.
        settings: When tracks start and end.
        detector: How motion and lost targets are found, or None for neither.
        network: A network or a recording that finds the targets. `every` and `delay` are then its
            alone, as a slow network never holds up the search for lost targets.
        every: The detector sees frames 0, `every`, twice `every` and so on. A recording is asked
            only for frames that its detector saw.
        delay: What it found in a frame first acts this many frames later.
        view: The part of a frame that is picture; by default all of it, as it is.
        period: The seconds from frame to frame where stamps do not say.
        turn: The frames by which the first pass is put off, so that cameras take turns.

    Attributes:
        manager: For starting and stopping tracks between frames.
        detections: Those made in the last frame.
    """

    def __init__(
        self,
        make_tracker: Callable[[], Tracker],
        box: Iterable[float] | None = None,
        settings: ManagerSettings = ManagerSettings(),  # noqa: B008
        detector: DetectorSettings | None = DetectorSettings(),  # noqa: B008
        *,
        network: ObjectDetector | None = None,
        every: int = 1,
        delay: int = USUAL_DELAY,
        view: ViewSettings | None = None,
        period: float = USUAL_PERIOD,
        turn: int = 0,
    ) -> None:
        if box is not None:
            settings = dataclasses.replace(settings, start_from_detections=False)
        own_view, detectors_view = (View(view) if view else None for _ in range(2))
        self.manager = TrackManager(make_tracker, settings, own_view, period=period)
        self.detections: list[Detection] = []
        self._detector = Detector(detector, detectors_view) if detector else None
        self._first_box, self._every, self._delay, self._turn = box, every, delay, turn
        self.use_network(network)
        self._hints: list[TrackHint] = []
        self._on_the_way = collections.defaultdict[int, list[tuple[int, list[Detection], str]]](
            list
        )
        self._count = 0

    def use_network(self, network: ObjectDetector | None) -> None:
        """Set the network or the recording, before the first frame."""
        self._network, self._schedule = network, Schedule(self._every, network, self._turn)
        self._finds_objects = network is not None

    def process(
        self,
        image: Image,
        stamp: int,
        index: int | None = None,
        outside: Sequence[tuple[int, Sequence[Detection]]] = (),
        recorded: int | None = None,
    ) -> list[TrackReport]:
        """Return the tracks in the next frame, or raise `InputError` for a bad frame or box.

        Args:
            image: The frame.
            stamp: Its time in nanoseconds.
            index: Its number in its footage, where that is not the count of frames so far.
            outside: What the caller's own detector has found, with the stamps of its frames. From
                the first on, that detector takes the place of motion as a network does.
            recorded: Its time of recording, if it is from a bag.
        """
        image = check_frame(image)
        if self._first_box is not None:
            self.manager.start_track(check_box(self._first_box, image.shape))
            self._first_box = None
        self._detect(image, stamp, self._count if index is None else index, bool(outside))
        if outside and not self._finds_objects:
            self._finds_objects = True
            if self._detector and self._detector.settings.motion == "auto":
                self.manager.hand_over(MOTION.name, OUTSIDE.name)
        for message in self._on_the_way.pop(self._count, []):
            self.manager.add_detections(*message)
        for its_stamp, found in outside:
            self.manager.add_detections(its_stamp, found, OUTSIDE.name)
        tracks = self.manager.update(image, stamp, recorded=recorded)
        self._hints, self._count = hints(tracks), self._count + 1
        return tracks

    def _detect(self, image: Image, stamp: int, index: int, outside: bool) -> None:
        due, beside = self._schedule.is_due(index), self._finds_objects or outside
        self.detections = []
        if self._detector is not None and (due or beside):
            found = self._detector.detect(image, stamp, self._hints, beside_network=beside)
            self._send(min(self._delay, 1) if beside else self._delay, stamp, found, MOTION.name)
        if self._network is not None and due:
            self._send(self._delay, stamp, self._network.find(image, index), NETWORK.name)

    def _send(self, delay: int, stamp: int, found: list[Detection], source: str) -> None:
        self.detections += found
        self._on_the_way[self._count + delay].append((stamp, found, source))
