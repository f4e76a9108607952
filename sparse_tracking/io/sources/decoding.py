"""From a video's packets to its frames in the order shown, with the lost ones in their places."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import av

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.sources.pixels import Converter

_MOST_WAITING = 64
"""Packets that a decoder may owe a frame for: H.264 reorders 16, and each thread holds one."""
_FRAME_A_PACKET = ("h264", "hevc", "mjpeg")
"""Others have packets that show nothing, so there a missing frame is lost only after an error."""


class Decoded(NamedTuple):
    """A frame of a video, not yet converted to grey or BGR.

    Attributes:
        stamp: As given with its packet.
        frame_id: Likewise.
        frame: PyAV's; None if it was lost to damage.
        converter: That of its stream.
    """

    stamp: int
    frame_id: str
    frame: Any
    converter: Converter

    def image(self) -> Image:
        """Return the picture, or raise `InputError`."""
        if self.frame is None:
            raise InputError("it cannot be decoded")
        return self.converter(self.frame)


@dataclasses.dataclass
class _Sent:
    """A packet whose frame has not come out. `place` is its run of the clock, and its stamp."""

    place: tuple[int, int]
    frame_id: str
    key: bool


class Decoder:
    """Decodes one stream, and goes on after damage.

    Packets before the first key frame, as in a recording that began in mid-stream, give nothing.

    Attributes:
        errors: How many packets were refused or marked as damaged so far.
        lead_in: How many came before the first frame that could be shown.
    """

    def __init__(self, context: Any, converter: Converter) -> None:
        self.errors = self.lead_in = 0
        self._context, self._converter = context, converter
        self._waiting: dict[int, _Sent] = {}
        self._given_up: collections.deque[int] = collections.deque(maxlen=_MOST_WAITING)
        self._sent = self._run = 0
        self._last_dts: int | None = None
        self._newest: tuple[int, int] | None = None
        self._shown: tuple[int, int] | None = None
        self._reordered = False
        self._last_error: int | None = None
        self._one_each = context.codec.canonical_name in _FRAME_A_PACKET

    def decode(self, packet: Any, stamp: int, frame_id: str = "") -> list[Decoded]:
        """Take the next packet, and return the frames that are now complete."""
        self._sent += 1
        if not packet.is_discard:  # An edit list hides it, but later frames build on it.
            place = self._place(packet.dts, stamp)
            self._waiting[self._sent] = _Sent(place, frame_id, packet.is_keyframe)
        packet.pts = self._sent  # The frame inherits it, and so tells which packet it is.
        if packet.is_corrupt:
            self._note_error()
        found = list(self._frames_of(packet))
        if len(self._waiting) > _MOST_WAITING:
            found += self._lost([next(iter(self._waiting))])
        return found

    def flush(self) -> list[Decoded]:
        """Return the frames that are left at the end of the stream."""
        return [*self._frames_of(None), *self._lost(list(self._waiting))]

    def _place(self, dts: int | None, stamp: int) -> tuple[int, int]:
        """Return a key that orders frames, also where joined clips set the clock back."""
        back = dts is not None and self._last_dts is not None and dts < self._last_dts
        self._last_dts = dts
        if back or (self._shown is not None and (self._run, stamp) < self._shown):
            self._run += 1
        place = (self._run, stamp)
        if self._newest is not None and place < self._newest:
            self._reordered = True
        else:
            self._newest = place
        return place

    def _note_error(self) -> None:
        self.errors += 1
        self._last_error = self._sent

    def _frames_of(self, packet: Any) -> Iterator[Decoded]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self._note_error()
            return
        for frame in frames:
            number = frame.pts if frame.pts in self._waiting else next(iter(self._waiting), None)
            if number is None or frame.pts in self._given_up:  # After damage, some come late.
                continue
            self._one_each &= not frame.interlaced_frame  # Each field may have its own packet.
            sent = self._waiting.pop(number)
            # AVI, raw streams and some bags stamp packets as they come, not as they are shown.
            if self._reordered or not self._context.has_b_frames:
                earlier = [n for n, other in self._waiting.items() if other.place < sent.place]
            else:
                earlier = [n for n in self._waiting if n < number and frame.key_frame]
            if earlier:
                yield from self._lost(earlier)
            for other in reversed(self._waiting.values()):
                if other.place < sent.place:
                    other.place, sent.place = sent.place, other.place
            if frame.key_frame and number > (self._last_error or 0):
                self._last_error = None
            self._shown = sent.place
            yield Decoded(sent.place[1], sent.frame_id, frame, self._converter)

    def _lost(self, numbers: list[int]) -> Iterator[Decoded]:
        """Give up on these packets, and yield those that should have been frames."""
        self._given_up.extend(numbers)
        for sent in sorted(map(self._waiting.pop, numbers), key=lambda sent: sent.place):
            if self._shown is None and not sent.key:
                self.lead_in += 1
            elif self._one_each or self._last_error is not None:
                self._shown = sent.place
                yield Decoded(sent.place[1], sent.frame_id, None, self._converter)
