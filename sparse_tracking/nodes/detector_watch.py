"""Noticing that a detector has fallen silent while frames still come."""

import collections
import itertools
import statistics

from sparse_tracking.clock import SECOND

_SHORTEST_SILENCE = 3 * SECOND // 2  # Chosen.
_MISSED_PASSES = 3  # Chosen.


class DetectorWatch:
    """Learns each topic's usual pause, in the camera's time."""

    def __init__(self) -> None:
        self._heard: dict[str, collections.deque[int]] = {}
        self._since: dict[str, int] = {}  # When each topic's last steady run of messages began.

    @property
    def has_heard(self) -> bool:
        """Whether any detector has spoken."""
        return bool(self._heard)

    def hear(self, topic: str, time: int) -> None:
        """Note a message that came while the newest frame was that at `time`."""
        times = self._heard.setdefault(topic, collections.deque(maxlen=9))
        if time and time not in times:
            self._since.setdefault(topic, time)
            if len(times) > 2 and self._overdue(times, time) and not self._is_steady(topic):
                times.clear()
                self._since[topic] = time
            times.append(time)

    def fault(self, time: int) -> str:
        """Return which detector is overdue at the frame of that time; or nothing."""
        for topic, times in self._heard.items():
            if self._is_steady(topic) and self._overdue(times, time):
                silence = (time - times[-1]) / SECOND
                return f"the detector has stopped: nothing on {topic} for {silence:.0f} s"
        return ""

    def _is_steady(self, topic: str) -> bool:
        """Say whether a topic has gone on for long enough to be missed, unlike a few by hand."""
        times = self._heard[topic]
        return len(times) > 2 and times[-1] - self._since[topic] >= _SHORTEST_SILENCE

    @staticmethod
    def _overdue(times: collections.deque[int], time: int) -> bool:
        usual = statistics.median(b - a for a, b in itertools.pairwise(times))
        return time - times[-1] > max(_SHORTEST_SILENCE, _MISSED_PASSES * usual)
