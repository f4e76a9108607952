"""A track's filtered estimates in the recent frames, with out-of-sequence measurements.

A late measurement is filed under its own frame, and the frames since are filtered again.
"""

import collections
import dataclasses

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracking.camera.ego_motion import AT_REST, Warp
from sparse_tracking.tracking.multi import kalman
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame
from sparse_tracking.tracking.multi.kalman import Estimate, Kind
from sparse_tracking.tracking.multi.settings import ManagerSettings


@dataclasses.dataclass
class _Entry:
    time: float
    warp: Warp = AT_REST
    measurements: list[tuple[Kind, Box, float]] = dataclasses.field(default_factory=list)
    estimate: Estimate | None = None


class Trajectory:
    """The estimates of one track in the recent frames, from its first `box` on.

    Attributes:
        measurements: How many boxes it has taken since its reader last set this to 0.
    """

    def __init__(self, frame: BufferedFrame, box: Box, settings: ManagerSettings) -> None:
        self._before, self._settings = (frame.time, kalman.first_seen(box, settings)), settings
        self._entries = collections.deque([_Entry(frame.time)])
        self._first = self._stale = frame.number
        self.measurements = 1
        self._halted: Estimate | None = None

    def extend(self, frame: BufferedFrame, length: int) -> None:
        """Add the next frame, and keep `length` before it."""
        self._entries.append(_Entry(frame.time, frame.warp))
        if self._halted is not None:
            self._halted = kalman.warped(self._halted, frame.warp)
        while len(self._entries) > length + 1:
            self._before = self._entries[0].time, self.at(self._first)
            self._entries.popleft()
            self._first += 1

    def measure(self, number: int, kind: Kind, box: Box, noise_scale: float = 1.0) -> None:
        """File a box under its frame; `noise_scale` multiplies the usual noise of its kind.

        A restart voids what the tracker had said of that frame and the later ones.
        """
        if number < self._first:
            return
        if kind is Kind.RESTART:
            for later in range(number - self._first, len(self._entries)):
                entry = self._entries[later]
                entry.measurements = [m for m in entry.measurements if m[0] in kalman.DETECTED]
            self._stale = min(self._stale, number)
        entry = self._entries[number - self._first]
        self.measurements += kind is not Kind.RESTART
        entry.measurements.append((kind, box, noise_scale))
        if entry.estimate is not None and number < self._stale:
            entry.estimate = kalman.corrected(
                entry.estimate, kind, box, noise_scale, self._settings
            )
            self._stale = number + 1

    @property
    def is_halted(self) -> bool:
        """Whether `halt` was called."""
        return self._halted is not None

    def halt(self, box: Box) -> None:
        """Stand in `box` from now on, and follow only the camera."""
        self._halted = kalman.at_rest(box)

    def at(self, number: int) -> Estimate:
        """Return the estimate in that frame, or in the first that it has one for."""
        if self._halted is not None:
            return self._halted
        number = max(number, self._first)
        while self._stale <= number:
            index = self._stale - self._first
            entry, last = self._entries[index], self._entries[index - 1]
            time, estimate = (last.time, last.estimate) if index else self._before
            assert estimate is not None
            estimate = kalman.predicted(estimate, entry.time - time, self._settings)
            estimate = kalman.warped(estimate, entry.warp)
            for measurement in entry.measurements:
                estimate = kalman.corrected(estimate, *measurement, self._settings)
            entry.estimate = estimate
            self._stale += 1
        found = self._entries[number - self._first].estimate
        assert found is not None
        return found
