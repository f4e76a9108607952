"""A frame, and what every kind of footage has in common."""

import abc
import dataclasses
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sparse_tracking.clock import DEFAULT_RATE, SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image

if TYPE_CHECKING:
    from sparse_tracking.world.geometry.camera import Array, Camera
    from sparse_tracking.world.geometry.rig import Rig

UNTIMED = "nothing states the rate of its frames; give it with --fps, or rate= in Python"

_MOST_NAMED = 5
_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """One picture of some footage. It unpacks as `index, stamp, image`.

    Attributes:
        index: Its number in the whole footage, from 0.
        stamp: Its time in nanoseconds.
        image: Grey or BGR; 8-bit, 16-bit or float.
        source: The footage that it is from.
        recorded: When a bag recorded it, in nanoseconds.
    """

    index: int
    stamp: int
    image: Image = dataclasses.field(repr=False)
    source: "Source | None" = dataclasses.field(default=None, repr=False)
    recorded: int | None = dataclasses.field(default=None, repr=False)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.index, self.stamp, self.image))

    @property
    def bag_time(self) -> int:
        """When a bag recorded it; its stamp if it is from no bag."""
        return self.stamp if self.recorded is None else self.recorded

    @property
    def timed(self) -> bool:
        """Whether its stamp is known, and does not come from an assumed rate."""
        return self.source is None or self.source.timed

    @property
    def rig(self) -> "Rig | None":
        """What the footage says of its camera. Only a bag says anything."""
        return self.source.rig if self.source else None

    @property
    def camera(self) -> "Camera | None":
        """Its calibration, from a bag's `camera_info`."""
        return self.rig.camera(self.stamp) if self.rig else None

    @property
    def pose(self) -> "Array | None":
        """The optical frame's pose in the world as a 4x4 matrix, from a bag's TF."""
        return self.rig.pose(self.stamp) if self.rig else None


class Pending(NamedTuple):
    """A frame that has not been decoded. `decode` is valid until the next one is drawn."""

    stamp: int
    decode: Callable[[], Image]
    recorded: int | None = None


class Source(abc.ABC):
    """Footage that streams its frames, anew for each iteration.

    A frame that cannot be decoded is skipped with a warning, and its number stays unused. If it
    is the first, that is an error: a start box would land on the wrong picture.

    Attributes:
        path: As the user named it.
        files: Every file that it is read from.
        pictures: Each frame's file, for a folder of pictures.
        live: Whether it is a camera, which does not wait and has no end.
        total: The frames in the whole footage, as its header claims; None if it does not.
        rate: Frames a second.
        timed: Whether the stamps are known. If not, they come from an assumed rate.
        created: The stamp at which a video's header says that it was made, if it does.
        pixel_aspect: A pixel's width over its height, where a video states that.
        topic: The image topic, for a bag.
        frame_id: The camera's coordinate frame.
        start: Seconds after the first frame at which iteration begins.
        end: Seconds after the first frame before which it stops.
        warnings: What was wrong with it so far. Each is also logged, once.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = [path]
        self.pictures: list[Path] = []
        self.live = False
        self.total: int | None = None
        self.rate = DEFAULT_RATE
        self.timed = True
        self.created: int | None = None
        self.pixel_aspect = 1.0
        self.topic = ""
        self.frame_id = "camera"
        self.start = 0.0
        self.end = math.inf
        self.warnings: list[str] = []

    @abc.abstractmethod
    def pending(self) -> Iterator[Pending]:
        """Yield every frame of the whole footage, undecoded."""

    @property
    def length(self) -> int | None:
        """How many frames to expect; None where that is known only after reading them."""
        return self.total if self.start == 0 and self.end == math.inf else None

    @property
    def rig(self) -> "Rig | None":
        """What it says of its camera, if anything."""
        return None

    def stamps(self) -> list[int]:
        """Read through the whole footage and return every frame's stamp."""
        return [frame.stamp for frame in self.pending()]

    def selected_stamps(self) -> dict[int, int]:
        """Return the stamps of the frames from `start` to `end`, by their numbers."""
        return {index: frame.stamp for index, frame in self._selected()}

    def close(self) -> None:  # noqa: B027
        """End a live source's iteration, from any thread. Others hold nothing open."""

    def warn(self, text: str) -> None:
        """Report a flaw that does not stop the reading."""
        message = f"{self.path}: {text}"
        if message not in self.warnings:
            self.warnings.append(message)
            _LOG.warning(message)

    def __iter__(self) -> Iterator[Frame]:
        skipped = 0
        for count, (index, frame) in enumerate(self._selected()):
            try:
                image = frame.decode()
            except InputError as error:
                place = f"frame {index} of {self.topic}" if self.topic else f"frame {index}"
                if count == 0:
                    raise InputError(f"{self.path}: {place}: {error}") from error
                skipped += 1
                if skipped <= _MOST_NAMED:
                    self.warn(f"skipped {place}: {error}")
                continue
            yield Frame(index, frame.stamp, image, self, frame.recorded)
        if skipped > _MOST_NAMED:
            self.warn(f"skipped {skipped} frames in all")

    def _selected(self) -> Iterator[tuple[int, Pending]]:
        first, begun, elapsed = None, False, 0.0
        for index, frame in enumerate(self.pending()):
            first = frame.stamp if first is None else first
            # A microsecond of slack, so that a frame rounded to just before a bound is on it.
            elapsed = (frame.stamp - first + 1000) / SECOND
            if elapsed >= self.end:
                break
            begun = begun or elapsed >= self.start
            if begun:
                yield index, frame
        if first is None:
            raise InputError(f"{self.path}: no frame can be read from it")
        if not begun:
            cause = (
                f"it ends at {elapsed:.2f} s" if elapsed < self.end else f"before {self.end:g} s"
            )
            raise InputError(f"{self.path}: no frame from --start {self.start:g} s on ({cause})")


def typical_rate(stamps: list[int]) -> float:
    """Return the frames a second that the median step between `stamps` stands for."""
    steps = sorted(b - a for a, b in itertools.pairwise(stamps) if b > a)
    return SECOND / steps[len(steps) // 2] if steps else DEFAULT_RATE
