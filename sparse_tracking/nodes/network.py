"""A detection network beside a node's executor, so that it holds up nothing."""

import collections
import concurrent.futures
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from sparse_tracking.detection.messages import Detection, ObjectDetector
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image

_NICENESS = 5
"""Where cores are short, the tracker and the search get about three times the network's share."""
_STUCK_SECONDS = 10.0
"""A look that takes longer is reported: no track could be started from so old a frame."""


class NetworkThread:
    """Runs a network in a thread of its own, on the newest frame whenever it is free.

    Args:
        open_network: Returns the network, or raises `InputError`. It is called at once.
        publish: Gets a frame's header and detections, in that thread.
        lossless: Look at every frame that is offered, and answer even if the look fails.

    Attributes:
        rate: The most looks a second, or 0 for no limit. May be changed at any time.
    """

    def __init__(
        self,
        open_network: Callable[[], ObjectDetector],
        publish: Callable[[Any, list[Detection]], None],
        *,
        lossless: bool = False,
    ) -> None:
        self.rate = 0.0
        self._publish, self._lossless = publish, lossless
        self._changed = threading.Condition()
        self._frames: collections.deque[tuple[Any, Image, int]]
        self._frames = collections.deque(maxlen=None if lossless else 1)
        self._working = self._closed = False
        self._began: float | None = None
        self._last_began = -float("inf")
        self._durations: list[float] = []
        self._reported = time.monotonic()
        self._found = self._failures = 0
        self._failure = self._unreported = ""
        self._pool = concurrent.futures.ThreadPoolExecutor(1, "network", _give_way)
        # Opened there too, since the threads that it starts inherit the priority.
        opening = self._pool.submit(open_network)
        if opening.exception() is not None:
            self._pool.shutdown()
        self._network = opening.result()

    def offer(self, header: Any, image: Image, index: int) -> None:
        """Leave a frame for the network, in place of any that it has not begun on."""
        with self._changed:
            self._frames.append((header, image, index))
            if not self._working:
                self._working = True
                self._pool.submit(self._work)

    def close(self) -> None:
        """Publish nothing more. A look that is under way is not waited for."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._pool.shutdown(wait=False)

    def report(self) -> tuple[dict[str, object], str]:
        """Return the figures since the last report, and what is wrong, if anything."""
        with self._changed:
            now, durations, began = time.monotonic(), self._durations, self._began
            elapsed, trouble = now - self._reported, self._failure or self._unreported
            self._durations, self._reported, self._unreported = [], now, ""
        if began is not None and now - began > _STUCK_SECONDS:
            trouble = (
                f"the network has been at one frame for {now - began:.0f} s; use a lighter one"
            )
        mean = f"{1000 * sum(durations) / len(durations):.1f}" if durations else ""
        figures: dict[str, object] = {
            "network rate (Hz)": f"{len(durations) / max(elapsed, 1e-9):.1f}",
            "network time (ms)": mean,
            "network detections": self._found,
            "network failures": self._failures,
        }
        return figures, trouble

    def _work(self) -> None:
        while (frame := self._next()) is not None:
            header, image, index = frame
            try:
                self._finish(header, self._network.find(image, index))
            except Exception as error:  # Whatever it is, the next frame may fare better.
                reason = str(error) if isinstance(error, InputError) else repr(error)
                with contextlib.suppress(Exception):
                    self._finish(header, [], f"the network failed: {' '.join(reason.split())}")

    def _next(self) -> tuple[Any, Image, int] | None:
        """Wait as the rate asks and return the frame to look at; or None, and stop working."""
        with self._changed:
            if self.rate and not self._lossless:
                pause = self._last_began + 1 / self.rate - time.monotonic()
                self._changed.wait_for(lambda: self._closed, max(pause, 0))
            if self._closed or not self._frames:
                self._working = False
                return None
            self._began = self._last_began = time.monotonic()
            return self._frames.popleft()

    def _finish(self, header: Any, found: list[Detection], failure: str = "") -> None:
        with self._changed:
            self._began, self._failure, self._found = None, failure, len(found)
            if failure:
                self._failures, self._unreported = self._failures + 1, failure
            else:
                self._durations.append(time.monotonic() - self._last_began)
            # An empty answer says that nothing is there, which a failure does not show. Only a
            # replay needs one, as it would wait for ever.
            if not self._closed and (self._lossless or not failure):
                self._publish(header, found)


def _give_way() -> None:
    if sys.platform == "linux":  # Elsewhere the whole process would.
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)
