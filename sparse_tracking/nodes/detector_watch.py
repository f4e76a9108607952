"""Noticing that a detector has fallen silent while frames still come."""

import collections
import itertools
import statistics

from sparse_tracking.clock import SECOND

_SHORTEST_SILENCE = 3 * SECOND // 2  # Chosen.
_MISSED_PASSES = 3  # Chosen.
_FIRST_PASSES = 2  # The fewest that have a pause between them.


class DetectorWatch:
    """Learns each topic's usual pause, in the camera's time."""

    def __init__(self) -> None:
        self._heard: dict[str, collections.deque[int]] = {}
        self._expected: set[str] = set()
        self._since: dict[str, int] = {}  # When each topic's last steady run of messages began.

    def unheard(self, *, beside_tracks: bool) -> str:
        """Return which detector has yet to speak, or nothing. Tracks may come from users alone."""
        for topic in sorted(self._expected):
            if len(self._heard.get(topic, ())) < _FIRST_PASSES:
                return f"the detector has not yet answered on {topic}"
        return "" if self._heard or beside_tracks else "no detector has been heard"

    def expect(self, topic: str) -> None:
        """Note that a topic's publisher answers for as long as it works, unlike a person."""
        self._expected.add(topic)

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
        if topic in self._expected:
            return len(times) >= _FIRST_PASSES
        return len(times) > 2 and times[-1] - self._since[topic] >= _SHORTEST_SILENCE

    @staticmethod
    def _overdue(times: collections.deque[int], time: int) -> bool:
        usual = statistics.median(b - a for a, b in itertools.pairwise(times))
        return time - times[-1] > max(_SHORTEST_SILENCE, _MISSED_PASSES * usual)
