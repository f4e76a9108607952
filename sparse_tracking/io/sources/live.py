"""Cameras: RTSP and HTTP addresses, and V4L2 devices."""

import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.sources import dropped
from sparse_tracking.io.sources.addresses import Address, is_address, redacted, repaired
from sparse_tracking.io.sources.certificates import tls_options
from sparse_tracking.io.sources.feed import Arrival, Feed
from sparse_tracking.io.sources.frame import Frame, Pending, Source
from sparse_tracking.io.sources.video import VideoSource

_SCHEMES = ("rtsp", "rtsps", "http", "https")
_STALL = 1 / 3
"""The share of the time-out after which a silent connection is dropped and made anew."""
_FRESH = 0.5
"""Seconds for which a frame that was only peeked at is still given as the first."""
_PARTING = 0.5
"""Seconds that a camera gets to be let go in good order."""
_PROBE = {"analyzeduration": "100000", "fpsprobesize": "0"}
"""FFmpeg would watch a stream for five seconds before it gave the first frame."""
_OVERTAKEN = "frames that the camera sent faster than they were worked on (see --detect-every)"


class LiveSource(Source):
    """A camera. Each step of an iteration waits for a frame newer than the last, and gives that.

    It connects when it is first read. An iteration that is dropped, as by `next(iter(source))`,
    leaves the connection to the next one. Numbers count the frames that came since an iteration's
    first, so a slow reader sees gaps. Stamps are Unix times. An HTTP address that turns out to
    be a file is read whole, and `live` then becomes false.

    Args:
        name: An address, or the path of a device.
        rate: Frames a second to ask of a device.
        timeout: Seconds without a frame after which iteration raises `InputError`.
        certificate: One to trust, for an address with TLS.
    """

    def __init__(
        self, name: str, rate: float | None, timeout: float, certificate: Path | None = None
    ) -> None:
        device = not is_address(name)
        self._name = name if device else repaired(name)
        super().__init__(Path(name) if device else Address(redacted(self._name)))
        self.live, self.rate = True, rate or self.rate
        self._options: dict[str, Any] = {"timeout": (timeout, _STALL * timeout)}
        if device:
            asked = {"framerate": f"{rate:g}"} if rate else {}
            self._options.update(format="v4l2", container_options={**_PROBE, **asked})
        elif self._name.partition(":")[0] in _SCHEMES:
            self.files = []
            # Over UDP, a busy machine loses packets and with them whole seconds of picture.
            asked = {"rtsp_flags": "prefer_tcp"} if self._name.startswith("rtsp") else {}
            self._options.update(container_options={**_PROBE, **asked})
        else:
            raise InputError(
                f"{self.path}: an address begins with one of {', '.join(_SCHEMES)}; "
                "a file or device is named by its path"
            )
        self._asked_rate, self._timeout, self._certificate = rate, timeout, certificate
        self._tls: dict[str, str] = {}
        self._feed: Feed | None = None
        self._recording: VideoSource | None = None
        self._peeked: tuple[float, Arrival] | None = None
        self._origin: Arrival | None = None
        self._closed = False

    def pending(self) -> Iterator[Pending]:
        """Yield the frames of an address that is a file. A camera has no whole to yield."""
        if self.live:
            self._first()
        if self._recording is None:
            self._let_go()
            raise InputError(f"{self.path}: this needs a recording, not a live camera")
        yield from self._recording.pending()

    def close(self) -> None:
        """End the iteration, and any later one."""
        self._closed = True
        if feed := self._feed:
            feed.stop()

    def __iter__(self) -> Iterator[Frame]:
        first = arrival = self._first() if self.live else None
        if not self.live:
            yield from super().__iter__()
        if self.start:  # After a peek, the wait for `start` is not sat through again.
            first = self._origin = self._origin or first
        while first and arrival:
            elapsed = (arrival.stamp - first.stamp) / SECOND
            if elapsed >= self.end:
                break
            if elapsed >= self.start:
                index = arrival.number - first.number
                yield Frame(index, arrival.stamp, self._image(arrival), self)
            self._peeked = None
            last, arrival = arrival.number, self._after(arrival.number)
            if arrival and elapsed >= self.start:
                dropped.count(arrival.number - last - 1, _OVERTAKEN, routine=True)
        self._let_go()

    def _image(self, arrival: Arrival) -> Image:
        try:
            return arrival.decoded.image()
        except InputError as error:
            self._let_go()
            raise InputError(f"{self.path}: {error}") from error

    def _first(self) -> Arrival | None:
        """Return the frame that an iteration begins with; None for a file, or once closed."""
        if self._closed:
            return None
        if self._peeked and time.monotonic() - self._peeked[0] < _FRESH:
            return self._peeked[1]
        if self._feed is None:
            self._connect()
        arrival = self._after(-1)
        self._peeked = (time.monotonic(), arrival) if arrival else None
        return arrival

    def _connect(self) -> None:
        if is_address(self._name):
            try:
                self._tls = tls_options(self._name, self._certificate, self._timeout)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from error
            self._options["container_options"].update(self._tls)
        # The thread must not keep this source alive, or it would never be told to stop.
        warn = weakref.WeakMethod(self.warn)
        self._feed = Feed(self._name, self._options, lambda text: (warn() or str)(text))
        weakref.finalize(self, self._feed.stop, _PARTING)

    def _after(self, number: int) -> Arrival | None:
        """Wait for a frame later than that number, and return the newest."""
        feed = self._feed
        if feed is None or self._closed:
            return None
        with feed.changed:
            feed.changed.wait_for(
                lambda: feed.stopped or (feed.newest and feed.newest.number > number), self._timeout
            )
            arrival, feed.first = feed.first or feed.newest, None
        if self._closed:
            return None
        if arrival and arrival.number > number:
            self.rate = feed.rate or self.rate
            return arrival
        ended = feed.stopped
        self._let_go()
        if feed.recording:
            self._open_recording()
            return None
        waited = "" if ended else f"timed out after {self._timeout:g} s without a frame: "
        raise InputError(f"{self.path}: {waited}{feed.trouble}")

    def _open_recording(self) -> None:
        video = VideoSource(
            self.path,
            self._asked_rate,
            self._name,
            timeout=self._timeout,
            container_options=self._tls,
        )
        video.warnings, self.timed = self.warnings, video.timed
        self._recording, self.total, self.rate, self.live = video, video.total, video.rate, False

    def _let_go(self) -> None:
        feed, self._feed, self._peeked, self._origin = self._feed, None, None, None
        if feed:
            feed.stop(_PARTING)
