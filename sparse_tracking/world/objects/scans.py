"""A lidar's or a depth camera's scans, and whether a sensor's are of use."""

import collections
import dataclasses

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.world.geometry.poses import checked_pose

MOST_POINTS = 4_000_000
"""In one scan: ten times a 128-beam lidar's."""
LONGEST_AGE = 0.5
"""Seconds by which a scan may be older than the newest frame and still be used."""

_BUFFERED = 32
"""Scans of one sensor that may wait for their frame."""
_TRIALS = 40
"""The boxes with points in them by which a sensor's agreement with the camera is judged."""


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """The points that a range sensor gave at one time.

    Attributes:
        stamp: In nanoseconds, on the camera's clock.
        points: `(n, 3)` in metres, in the sensor's frame. Zeros and NaN are beams with no return.
        mount: The sensor's pose in the camera's optical frame, as a 4x4 matrix or
            `x, y, z, qx, qy, qz, qw`; None where that is not known.
        name: The sensor's, for messages.
        times: `(n,)`, each point's seconds after `stamp`, for a sensor that sweeps.
        noise: The deviation of a distance is this times its square, for a stereo camera.
        camera: With several cameras, the name of the one that `mount` is for; else the first.

    Raises:
        InputError: An array has the wrong shape, or there are over `MOST_POINTS`.
    """

    stamp: int
    points: NDArray[np.float32] = dataclasses.field(repr=False)
    mount: NDArray[np.float64] | None = dataclasses.field(repr=False)
    name: str = "lidar"
    times: NDArray[np.float32] | None = dataclasses.field(default=None, repr=False)
    noise: float = 0.0
    camera: str = ""

    def __post_init__(self) -> None:
        try:
            points = np.asarray(self.points, np.float32)
            times = None if self.times is None else np.asarray(self.times, np.float32)
        except (TypeError, ValueError) as error:
            raise InputError(f"a scan's points and times are numbers: {error}") from error
        if not isinstance(self.stamp, int | np.integer):
            raise InputError(f"a scan's stamp is an integer of nanoseconds, not {self.stamp!r}")
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"a scan's points have the shape (n, 3), not {points.shape}")
        if times is not None and times.shape != (len(points),):
            raise InputError(f"a scan of {len(points)} points has times of shape {times.shape}")
        check_count(len(points))
        mount = None if self.mount is None else checked_pose(self.mount)
        for name, value in (("points", points), ("times", times), ("mount", mount)):
            object.__setattr__(self, name, value)


def check_count(points: int) -> None:
    """Refuse a scan that is past the limit, before it is read."""
    if points > MOST_POINTS:
        raise InputError(f"it has {points:,} points, and the limit is {MOST_POINTS:,}")


class RangeSensor:
    """One sensor's scans that wait for a frame, and how well its earlier ones have served.

    Attributes:
        stamp: That of its newest scan.
    """

    def __init__(self) -> None:
        self.stamp = 0
        self._waiting: collections.deque[Scan] = collections.deque()
        self._agreed: collections.deque[bool] = collections.deque(maxlen=_TRIALS)
        self._untimely, self._mounted, self._frame = 0, True, 0

    @property
    def is_trusted(self) -> bool:
        """Whether its points have mostly shown a vehicle where a box has one."""
        return 2 * sum(self._agreed) > len(self._agreed) > 1

    @property
    def trouble(self) -> str:
        """Why it is left out; empty if it is not."""
        if not self._mounted:
            return "there is no transform between its frame and the camera's"
        if self._untimely > 4:
            return (
                f"its stamps are {(self.stamp - self._frame) / 1e9:+.1f} s from the camera's; put "
                "both on one clock"
            )
        if len(self._agreed) == _TRIALS and not self.is_trusted:
            return "its points do not agree with the camera's boxes; check its transform and unit"
        return ""

    def trouble_at(self, stamp: int) -> str:
        """Return why its data are not in a list with that stamp; or nothing."""
        age = (stamp - self.stamp) / 1e9
        return self.trouble or f"no scan for {age:.1f} s" * (age > 2 * LONGEST_AGE)

    def add(self, scan: Scan) -> None:
        """Keep a scan until the first frame that is no older."""
        self.stamp, self._mounted = scan.stamp, scan.mount is not None
        if len(self._waiting) == _BUFFERED:
            self._waiting.popleft()
        if self._mounted:
            self._waiting.append(scan)

    def due(self, stamp: int) -> list[Scan]:
        """Take the scans up to a frame's stamp, oldest first, without those that are too old."""
        self._frame, reach = stamp, LONGEST_AGE * 1e9
        scans = [scan for scan in self._waiting if -4 * reach < stamp - scan.stamp <= reach]
        self._untimely += len(self._waiting) - len(scans)
        self._waiting = collections.deque(scan for scan in scans if scan.stamp > stamp)
        ready = sorted((scan for scan in scans if scan.stamp <= stamp), key=lambda scan: scan.stamp)
        self._untimely *= not ready
        return ready

    def note(self, agreed: list[bool]) -> None:
        """Take whether each box that had points in it showed its vehicle."""
        self._agreed.extend(agreed)
