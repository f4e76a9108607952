"""The last frames and their times, so that work can start from the frame of a late message."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.clock import DEFAULT_RATE, LONGEST_PERIOD, SECOND, Clock, Interval
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracking.camera.change import Signature, signature_of
from sparse_tracking.tracking.camera.ego_motion import AT_REST, EgoMotion, Warp
from sparse_tracking.tracking.camera.sight import Sight

MOST_BYTES = 256 * 2**20  # Beyond this, neighbouring frames share one picture. Chosen.
USUAL_PERIOD = 1 / DEFAULT_RATE  # Seconds; the unit of settings that count frames.
_WARP_RATE = 0.3  # Learning rate of the usual warp. Chosen.


class BufferedFrame(NamedTuple):
    """A frame.

    Attributes:
        number: Counts the frames given, and so rises whatever the stamps do.
        stamp: As given, in nanoseconds.
        image: Its picture.
        time: Seconds at which the picture was taken. It never falls, and it stands still while a
            camera repeats one picture.
        signature: The picture's thumbnail, which all the trackers share.
        warp: The camera's motion since the frame before.
        clock_time: Its time by the `Clock`, in nanoseconds.
    """

    number: int
    stamp: int
    image: Image
    time: float = 0.0
    signature: Signature | None = None
    warp: Warp = AT_REST
    clock_time: int = 0

    def without_picture(self) -> "BufferedFrame":
        """Return the frame without its picture and thumbnail, to free their memory."""
        return self._replace(image=np.zeros((0, 0), np.uint8), signature=None)


class FrameBuffer:
    """Recent frames of one size, oldest first, since the footage last began again.

    Attributes:
        clock: It has judged their stamps.
        ego_motion: It has measured the camera's motion in them.
        sight: It has judged their pictures.
        period: The camera's seconds a frame, as last measured.
        usual_period: The same over the last few frames.
        usual_warp: The camera's motion in a frame, over the last few.
        moved: The last time at which the camera was not at rest.
        is_full: Whether a frame has been dropped to make room.
        gap_end: The number of the first frame after the last gap in the stream; else 0.
    """

    def __init__(self, period: float = USUAL_PERIOD) -> None:
        self._frames: collections.deque[BufferedFrame] = collections.deque()
        self._since_new_picture = 0.0
        self.clock, self.sight = Clock(period), Sight()
        self.period = self.usual_period = USUAL_PERIOD
        self.usual_warp, self.is_full, self.gap_end = AT_REST, False, 0
        self.moved, self._last_abrupt = 0.0, -1
        self.ego_motion = EgoMotion()

    @property
    def newest(self) -> BufferedFrame | None:
        """The frame last added."""
        return self._frames[-1] if self._frames else None

    @property
    def stamps(self) -> list[int]:
        """The stamps of the frames that are kept."""
        return [frame.stamp for frame in self._frames]

    def add(
        self,
        image: Image,
        stamp: int,
        length: int,
        vehicles: Sequence[Box] = (),
        recorded: int | None = None,
    ) -> BufferedFrame:
        """Keep a copy of `image` and at most `length` frames before it.

        `vehicles` are boxes in the frame before, left out when the camera's motion is measured.
        `recorded` is a bag's time of recording.
        """
        frames, last = self._frames, self.newest
        image = image.copy()  # First, as sampling is faster once the picture is in the cache.
        signature = signature_of(image, last.signature if last else None)
        warp = self.ego_motion.step(image, vehicles, signature.abrupt)
        self.clock.advance(stamp, recorded)
        frame = BufferedFrame(0, stamp, image, 0.0, signature, warp, self.clock.time)
        repeats = last is not None and _repeats(last, frame)
        self.sight.look(image, self.clock.time, repeats=repeats)
        if last is not None:
            frame = frame._replace(number=last.number + 1, time=self._time(last, repeats))
            if self.clock.interval is Interval.RESTART or image.shape != last.image.shape:
                frames.clear()
        frames.append(frame)
        self.moved = self.moved if warp is AT_REST else frame.time
        self._last_abrupt = frame.number if signature.abrupt else self._last_abrupt
        factor, shift, _ = self.usual_warp
        rate = _WARP_RATE
        self.usual_warp = Warp(
            factor + rate * (warp.factor - factor), shift + rate * (warp.shift - shift)
        )
        while len(frames) > length + 1:
            frames.popleft()
            self.is_full = True
        sharing = math.ceil((length + 1) * image.nbytes / MOST_BYTES)
        # The last two keep their own pictures, as most messages are about those.
        if len(frames) > 3 and frames[-3].number % sharing:
            frames[-3] = frames[-3]._replace(image=frames[-4].image)
        return frame

    def find(self, stamp: int) -> BufferedFrame | None:
        """Return the frame nearest to `stamp`, the newest of equals; None outside the buffer.

        A stamp of 0 that no frame has stands for the newest frame.
        """
        stamps = self.stamps
        if stamps and min(stamps) <= stamp <= max(stamps):
            return min(reversed(self._frames), key=lambda frame: abs(frame.stamp - stamp))
        return self.newest if stamp == 0 else None

    def at(self, number: int) -> BufferedFrame:
        """Return that frame, or the nearest that is kept."""
        return self._frames[min(max(number - self._frames[0].number, 0), len(self._frames) - 1)]

    def signature_since(self, last: BufferedFrame, frame: BufferedFrame) -> Signature | None:
        """Return the signature of `frame`, marked abrupt if any frame after `last` was."""
        abrupt = self._last_abrupt > last.number
        return frame.signature and frame.signature._replace(abrupt=abrupt)

    def _time(self, last: BufferedFrame, repeats: bool) -> float:
        step, longest = self.clock.step / SECOND, LONGEST_PERIOD / SECOND
        self.usual_period = self.clock.period / SECOND
        # Footage that is slower than a camera is tracked as if it had the usual period.
        self.period = step if step <= longest else self.usual_period
        if gap := self.clock.interval is Interval.GAP:
            self.gap_end = last.number + 1
        self._since_new_picture += step if gap else self.period
        if repeats and self._since_new_picture <= longest:
            return last.time
        passed, self._since_new_picture = self._since_new_picture, 0.0
        return last.time + passed


def _repeats(last: BufferedFrame, now: BufferedFrame) -> bool:
    assert now.signature is not None and last.signature is not None
    alike = np.array_equal(now.signature.grey, last.signature.grey)
    return alike and np.array_equal(now.image, last.image)
