"""The thread that keeps reading a camera, so that its newest frame is always at hand."""

import collections
import errno
import re
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import av

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import containers
from sparse_tracking.io.sources.decoding import Decoded, Decoder
from sparse_tracking.io.sources.frame import typical_rate
from sparse_tracking.io.sources.pixels import Converter

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
"""Seconds before connecting again, which double while that brings no frame."""
_CLOCK_JUMP = 5 * SECOND
"""By how much the camera's clock may run ahead between two frames and still be believed."""
_RATE_FRAMES = 30
"""How many of the latest frames tell the rate."""
_SEGMENTED = ("hls", "dash")
"""Formats that deliver seconds of frames at once."""
_PICTURES = re.compile(r"mjpeg|image2|\w+_pipe")
"""Formats in which a reply of a stated length is a camera's snapshot."""
_ENDLESS = re.compile(rf"{2**31 - 1}|{2**32 - 1}|9{{8,}}|\d{{13,}}")
"""Lengths that a camera states for a stream with no end."""
_SNAPSHOT = "it sends single pictures"
"""No break: such an address is simply asked again."""

_REASONS = {
    av.error.HTTPUnauthorizedError: (
        "it refused the user or password; give them as user:password@ before the host, "
        "with @ / ? # % in them written as %40 %2F %3F %23 %25"
    ),
    av.error.HTTPForbiddenError: "it forbids access (403); check the user's rights",
    av.error.HTTPNotFoundError: "it has no such stream (404); check the path",
    av.error.ExitError: "it sends nothing",
    av.error.InvalidDataError: "what it sends is no video; name the stream, not the camera's page",
}
_ADVICE = {
    errno.ECONNREFUSED: "; check the host and port",
    errno.EIO: "; check the host's name, and any certificate",
    errno.EBUSY: "; another program is using it",
    errno.EACCES: "; a device needs its user to be in the group video",
}


class Arrival(NamedTuple):
    """A frame, its number among all that came, and its Unix time in nanoseconds."""

    number: int
    stamp: int
    decoded: Decoded


def _has_an_end(container: Any, stream: Any) -> bool:
    """Tell a file behind an HTTP address from a camera's stream."""
    kind = container.format.name
    if kind in (*_SEGMENTED, "sdp"):  # The length is that of the list, not of the video.
        return bool(container.duration)
    if (container.size or 0) > 0:
        return not (_PICTURES.fullmatch(kind) or _ENDLESS.fullmatch(str(container.size)))
    # FFmpeg gives fragmented MP4 the duration of the fragments that it has seen.
    guessed = kind in containers.UNTIMED_FORMATS or containers.is_fragmented(container, stream)
    return bool(container.duration) and not guessed


class Feed:
    """Decodes every frame of a camera and keeps the newest. It connects again after a break.

    Args:
        name: The address or device.
        options: For `av.open`.
        warn: Is told of each break.

    Attributes:
        changed: Guards the rest, and is notified when it changes.
        first: The first frame, until the reader clears it.
        newest: The last frame.
        trouble: Why no frame is coming.
        rate: Frames a second, as stated and then as measured.
        recording: Whether the address turned out to be a file, which this does not read.
        stopped: Whether the thread has ended or is ending.
    """

    def __init__(self, name: str, options: dict[str, Any], warn: Callable[[str], object]) -> None:
        self.changed = threading.Condition()
        self.first: Arrival | None = None
        self.newest: Arrival | None = None
        self.trouble = "it does not answer"
        self.rate: float | None = None
        self.recording = self.stopped = False
        self._name, self._options, self._warn = name, options, warn
        self._converter = Converter()
        self._stamps: collections.deque[int] = collections.deque(maxlen=_RATE_FRAMES)
        self._epoch = time.time_ns() - time.monotonic_ns()
        self._thread = threading.Thread(target=self._run, name="camera", daemon=True)
        self._thread.start()

    def stop(self, wait: float = 0.0) -> None:
        """Let the camera go, and give the thread `wait` seconds to do so."""
        with self.changed:
            self.stopped = True
            self.changed.notify_all()
        if wait and threading.current_thread() is not self._thread:
            self._thread.join(wait)

    def _run(self) -> None:
        pause, breaks = _FIRST_PAUSE, 0
        try:
            while not self.stopped:
                before = self.newest
                self.trouble = self._connect()
                if self.stopped or self.newest is None:
                    break  # What has never worked is more likely mistyped than down.
                if self.newest is not before:
                    pause = _FIRST_PAUSE
                if self.newest is not before and self.trouble != _SNAPSHOT:
                    breaks += 1
                    self._warn(f"{self.trouble}; reconnecting (break {breaks})")
                self._sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
        finally:
            self.stop()

    def _connect(self) -> str:
        """Read for as long as one connection lasts, and return why it ended."""
        try:
            with containers.open_container(self._name, **self._options) as container:
                stream = containers.main_stream(container)
                kind = container.format.name
                if self._name.startswith("http") and _has_an_end(container, stream):
                    self.recording = self.newest is None
                    return "it is a recording"
                self.rate = self.rate or containers.stated_rate(stream)
                self.trouble = "it sends no picture that can be decoded"
                count = self._receive(self._frames(container, stream), kind)
        except av.FFmpegError as error:  # Its own text holds the address, and so any password.
            advice = "" if self.newest else _ADVICE.get(error.errno or 0, "")  # It has worked.
            return _REASONS.get(type(error), f"{error.strerror}{advice}")
        except InputError as error:
            return str(error)
        if count == 0:
            return self.trouble
        return (
            _SNAPSHOT
            if count == 1 and kind in containers.UNTIMED_FORMATS
            else "the stream ended or stalled"
        )

    def _frames(self, container: Any, stream: Any) -> Iterator[Decoded]:
        stream.codec_context.thread_type = "SLICE"  # Frame threads would hold frames back.
        decoder = Decoder(stream.codec_context, self._converter)
        for packet, stamp in containers.stamped(container.demux(stream), stream):
            if self.stopped:
                return
            yield from decoder.decode(packet, stamp)
        yield from decoder.flush()

    def _receive(self, frames: Iterator[Decoded], kind: str) -> int:
        """Offer and count the frames, stamped by the camera's clock or else as they come."""
        count = 0
        last: tuple[int, int] | None = None
        for decoded in frames:
            if decoded.frame is None:
                self._warn("some frames are damaged, and are skipped")
                continue
            stamp = now = self._epoch + time.monotonic_ns()
            if last is not None and kind not in containers.UNTIMED_FORMATS:
                step, waited = decoded.stamp - last[0], now - last[1]
                if 0 < step < waited + _CLOCK_JUMP:
                    stamp = self._stamps[-1] + step
                if kind in _SEGMENTED:
                    self._sleep((stamp - now) / SECOND)
            last = (decoded.stamp, now)
            self._offer(max(stamp, self._stamps[-1] + 1) if self._stamps else stamp, decoded)
            count += 1
        return count

    def _offer(self, stamp: int, decoded: Decoded) -> None:
        self._stamps.append(stamp)
        with self.changed:
            if len(self._stamps) == _RATE_FRAMES:
                self.rate = typical_rate(list(self._stamps))
            self.newest = Arrival(self.newest.number + 1 if self.newest else 0, stamp, decoded)
            if self.newest.number == 0:
                self.first = self.newest
            self.trouble = "it sends nothing"
            self.changed.notify_all()

    def _sleep(self, seconds: float) -> None:
        with self.changed:
            self.changed.wait_for(lambda: self.stopped, max(seconds, 0))
