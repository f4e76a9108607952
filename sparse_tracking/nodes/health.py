"""How a stream of frames is faring, and the likely cause when it fares badly."""

import collections
import statistics
import time
from collections.abc import Sequence
from typing import Any

from rclpy.qos import ReliabilityPolicy

from sparse_tracking.clock import DEFAULT_RATE, SECOND
from sparse_tracking.nodes.transport import PROFILE, TRANSPORTS

_LONGEST_STEP = 2.0
_PROFILE_ADVICE = (
    f"Fast DDS loses large best-effort images unless the camera's process and this one both use "
    f"config/{PROFILE}; over a network, use transport:=compressed"
)


class Health:
    """Counts frames and times them.

    Attributes:
        counts: Frames so far that were `processed`, `dropped` (skipped for a newer one, or lost
            on the way) or `malformed`; and how often the stamps `jumped back`.
        rate: Processed frames a second of the camera's time, smoothed.
        period: Seconds from one of the camera's frames to the next, dropped ones included.
    """

    def __init__(self) -> None:
        self.counts = {"processed": 0, "dropped": 0, "malformed": 0, "jumped back": 0}
        self.rate, self.period = DEFAULT_RATE, 1 / DEFAULT_RATE
        self._periods: collections.deque[float] = collections.deque(maxlen=9)
        self._steps: collections.deque[float] = collections.deque(maxlen=8)
        self.restart()

    def restart(self) -> None:
        """Begin a new stream: what was published meanwhile is not dropped."""
        self._number: int | None = None
        self._stamp: int | None = None
        self._arrival = self._opened = time.monotonic()
        self._before = dict(self.counts)
        self._durations: list[float] = []
        self._ages: list[float] = []
        self._gaps = 0

    @property
    def silence(self) -> float:
        """Seconds since the last frame came."""
        return time.monotonic() - self._arrival

    def note_arrival(self, stamp: int, number: int | None) -> None:
        """Note a message, with its publisher's count of messages where that is known."""
        if self._stamp is not None:
            step = (stamp - self._stamp) / SECOND
            self.counts["jumped back"] += step < 0
            missed = 0
            if number is not None and self._number is not None:
                missed = max(number - self._number - 1, 0)
            elif number is None and self._steps and 0 < step < _LONGEST_STEP:
                missed = max(round(step / min(self._steps)) - 1, 0)
            self.counts["dropped"] += missed
            self._gaps += missed > 0
            step = step if stamp and step > 0 else self.silence
            if 0 < step < _LONGEST_STEP:
                self._steps.append(step)
                self.rate = len(self._steps) / sum(self._steps)
                self._periods.append(step / (1 + missed))
                self.period = statistics.median(self._periods)
        self._stamp, self._number, self._arrival = stamp, number, time.monotonic()

    def note_update(self, duration: float, age: float | None) -> None:
        """Note a frame that took `duration` seconds and was by then `age` seconds old."""
        self.counts["processed"] += 1
        self._durations.append(duration)
        if age is not None:
            self._ages.append(age)

    def report(self, *, fragile: bool = True) -> tuple[dict[str, str], str]:
        """Return the figures since the last report, and what is wrong with them, if anything.

        `fragile` says that the messages are large, and come by best effort.
        """
        elapsed = max(time.monotonic() - self._opened, 1e-9)
        new = {name: count - self._before[name] for name, count in self.counts.items()}
        durations, ages = self._durations, self._ages
        figures = {
            "rate (Hz)": f"{new['processed'] / elapsed:.1f}",
            "processed frames": str(self.counts["processed"]),
            "dropped frames": str(self.counts["dropped"]),
            "malformed frames": str(self.counts["malformed"]),
            "stamp jumps": str(self.counts["jumped back"]),
            "frame age (ms)": _mean(ages),
            "update time (ms)": _mean(durations),
            "longest update (ms)": _mean(sorted(durations)[-1:]),
        }
        trouble = ""
        if new["malformed"]:
            trouble = "frames are malformed"
        elif new["dropped"] > max(new["processed"], 2):
            cause = self._explain_loss(elapsed, fragile)
            trouble = (
                f"{new['dropped']} of {new['dropped'] + new['processed']} frames lost: {cause}"
            )
        self._opened, self._before = time.monotonic(), dict(self.counts)
        self._durations, self._ages, self._gaps = [], [], 0
        return figures, trouble

    def _explain_loss(self, elapsed: float, fragile: bool) -> str:
        if sum(self._durations) > 0.5 * elapsed:
            return f"an update takes {_mean(self._durations)} ms, which is too slow for this camera"
        if self._gaps <= 1:
            stall = "this process or the connection stalled for a moment"
            return f"{stall}. If that goes on: {_PROFILE_ADVICE}" if fragile else stall
        if fragile:
            return _PROFILE_ADVICE
        return "other work keeps this process from running, or the connection loses them"


def explain_silence(
    kind: str,
    reliable: bool,
    publishers: Sequence[Any],
    topics: Sequence[tuple[str, list[str]]],
    *,
    fragile: bool = True,
) -> str:
    """Return the likely reason why no frames come.

    Args:
        kind: The message type that is subscribed to.
        reliable: Whether the subscription is.
        publishers: The topic's, as rclpy's `TopicEndpointInfo`.
        topics: Names and types of the topics that have publishers.
        fragile: Whether the messages may be large.
    """
    transports = {carried: name for name, carried in TRANSPORTS.items()}
    if not publishers:
        images = [name for name, kinds in topics if transports.keys() & kinds]
        if images:
            return f"nothing publishes it; remap `image` to one of {', '.join(images[:8])}"
        return "nothing publishes it; is the camera running, with the same ROS_DOMAIN_ID?"
    if other := next((p.topic_type for p in publishers if p.topic_type != kind), None):
        advice = f"; set transport:={transports[other]}" if other in transports else ""
        return f"it carries {other}, not {kind}{advice}"
    if all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers):
        return "its publisher is silent"
    if reliable:
        return "its publisher is best effort, so reliability must be auto or best_effort"
    lost = f", or every frame is lost: {_PROFILE_ADVICE}" if fragile else ""
    return f"its publisher is silent{lost}"


def _mean(seconds: Sequence[float]) -> str:
    return f"{1000 * sum(seconds) / len(seconds):.1f}" if seconds else ""
