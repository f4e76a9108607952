"""The detector: moving things by temporal variance, and lost targets by their appearance."""

import dataclasses
import logging
import math
from collections.abc import Sequence

import cv2
import numpy as np

from sparse_tracking.clock import DEFAULT_RATE, SECOND, Clock
from sparse_tracking.detection.messages import Detection, TrackHint
from sparse_tracking.detection.motion.background import Background
from sparse_tracking.detection.motion.blobs import find_blobs
from sparse_tracking.detection.motion.clutter import Clutter
from sparse_tracking.detection.search import Search, is_sought
from sparse_tracking.detection.viewed import in_whole_frame
from sparse_tracking.imaging.boxes import shifted
from sparse_tracking.imaging.images import Floats, Image, check_frame, fill_gaps, to_grey
from sparse_tracking.imaging.view import View
from sparse_tracking.io.sources import dropped
from sparse_tracking.settings import Settings, setting

_LARGEST_VALUE = 1e12

_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DetectorSettings(Settings):
    """How the detector finds moving things and lost targets."""

    threshold: float = setting(
        4.0,
        "How many times its usual deviation a pixel must differ from the background. "
        "Lower finds fainter targets and more clutter.",
        1.0,
        50.0,
        live=True,
    )
    window: int = setting(
        150,
        "Frames over which the background is learned, and after which a vehicle that has "
        "stopped is part of it.",
        10,
        10_000,
        live=True,
    )
    min_area: float = setting(
        120.0, "Boxes of fewer square pixels are not reported.", 1.0, 1e7, live=True
    )
    max_detections: int = setting(
        32, "The most moving things reported for a frame; the largest are kept.", 1, 256, live=True
    )
    working_size: int = setting(
        320,
        "Frames are shrunk by a whole factor until they have at most this many pixels squared. "
        "Higher finds smaller targets and takes longer.",
        32,
        2048,
        live=True,
    )
    camera_motion: bool = setting(
        True,
        "Compensate pan, tilt, roll, zoom and shake. A fixed camera can do without.",
        live=True,
    )
    motion: str = setting(
        "auto",
        "Whether moving things are detected. `auto` does so unless there is a network, or a "
        "`MultiTracker` has been given detections; `on` runs both.",
        choices=("auto", "on", "off"),
        live=True,
    )
    search: bool = setting(True, "Search for lost tracks by their appearance.", live=True)
    search_threshold: float = setting(
        0.45,
        "The lowest correlation with a lost track's picture that is proposed to the tracker.",
        0.0,
        1.0,
        live=True,
    )


class Detector:
    """Finds targets in one camera's frames.

    Boxes in and out are in the whole frame's pixels, whatever part of it `view` shows.

    Attributes:
        settings: May be replaced between frames.
    """

    def __init__(self, settings: DetectorSettings | None = None, view: View | None = None) -> None:
        self.settings, self._view = settings or DetectorSettings(), view
        # glibc hands a frame's temporaries back to the kernel and faults them in again for the
        # next, which doubles the time, until it has once seen a block this large freed.
        np.empty(24 * 2**20, np.uint8)
        self.reset()

    def reset(self) -> None:
        """Forget the background."""
        self._background: Background | None = None
        self._search = Search()
        self._grey: Floats = np.zeros((0, 0), np.float32)
        self._format: tuple[object, ...] = ()
        self._moving: list[Detection] = []
        self._clutter, self._clock, self._advised = Clutter(), Clock(), False

    def detect(
        self,
        image: Image,
        stamp: int,
        tracks: Sequence[TrackHint] = (),
        beside_network: bool = False,
    ) -> list[Detection]:
        """Return what moves in the next frame, after candidates for the unseen `tracks`.

        Args:
            image: Grey or BGR, of any depth. A new size or depth starts the background afresh.
            stamp: In nanoseconds. It tells only the usual period: a break in the stream is seen
                from the pictures.
            tracks: The tracker's newest tracks.
            beside_network: Whether a network finds the targets.
        """
        self._clock.advance(stamp)
        motion = self.settings.motion == "on" or (
            self.settings.motion == "auto" and not beside_network
        )
        if beside_network:  # Its detections are offered to the doubtful tracks in sight.
            tracks = [t._replace(confidence=1.0) if t.state == "tracking" else t for t in tracks]
        if not motion and not (self.settings.search and any(map(is_sought, tracks))):
            self._background, self._moving = None, []
            return []
        if self._view is None:
            return self._detect(check_frame(image), tracks, motion=motion)
        left, top = self._view.origin
        within = [track._replace(box=shifted(track.box, -left, -top)) for track in tracks]
        return in_whole_frame(
            self._detect(self._view.prepare(image), within, motion=motion), self._view
        )

    def _detect(
        self, image: Image, tracks: Sequence[TrackHint], *, motion: bool
    ) -> list[Detection]:
        settings = self.settings
        if not motion:
            self._background, self._moving = None, []
        scale = math.ceil(math.sqrt(image.shape[0] * image.shape[1]) / settings.working_size)
        scale = min(scale, *image.shape[:2])
        grey = _shrunk(image, scale)
        form = image.shape[:2], image.dtype, scale
        if motion and (self._background is None or self._format != form):
            ignored = self._view.ignored if self._view else None
            self._background, self._moving = Background(grey, ignored), []
            self._format = form
        # A thermal camera repeats one frame while its shutter is closed. Learning from those
        # would make the noise seem to vanish.
        if self._background is not None and not np.array_equal(grey, self._grey):
            self._moving = self._find_moving(self._background, grey, image.shape, scale)
        self._grey = grey
        if not settings.search:
            return list(self._moving)
        found = self._search.find(image, grey, scale, tracks, settings.search_threshold)
        return found + self._moving

    def _find_moving(
        self, background: Background, grey: Floats, shape: tuple[int, ...], scale: int
    ) -> list[Detection]:
        settings = self.settings
        found = background.update(grey, settings.threshold, settings.window, settings.camera_motion)
        if found is None:
            return []
        blobs = find_blobs(found, shape, scale, settings.min_area, settings.max_detections)
        strong = self._clutter.sifted(blobs, shape, self._clock.period * DEFAULT_RATE / SECOND)
        if self._clutter.is_everywhere and not self._advised:
            self._advised = True
            _LOG.warning(
                "most of the picture is full of faint motion, as from a driving camera or in dense "
                "traffic, so motion alone will miss vehicles: use a network, such as yolox-nano"
            )
        what = f"moving things too faint for detector.threshold={settings.threshold:g} in clutter"
        dropped.count(len(blobs) - len(strong), what, routine=True)
        return strong


def _shrunk(image: Image, scale: int) -> Floats:
    """Return a finite grey copy of `image`, averaged over squares of `scale` pixels a side."""
    if image.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            image = np.where(np.abs(image) < _LARGEST_VALUE, image, np.nan).astype(np.float32)
    elif image.dtype == np.int16:
        image = image.astype(np.float32)
    grey = to_grey(image)
    rows, columns = grey.shape[0] // scale, grey.shape[1] // scale
    if scale > 1:
        whole = grey[: rows * scale, : columns * scale]
        grey = np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA))
    return fill_gaps(grey.astype(np.float32))
