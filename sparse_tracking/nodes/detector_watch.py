"""Noticing that a detector has fallen silent while frames still come."""

import collections
import statistics

from sparse_tracking.clock import SECOND

_SHORTEST_SILENCE = 3 * SECOND // 2  # Chosen.
_MISSED_PASSES = 3  # Chosen.


class DetectorWatch:
    """Learns each topic's usual pause, in the camera's time."""

    def __init__(self) -> None:
        self._heard: dict[str, collections.deque[int]] = {}

    @property
    def has_heard(self) -> bool:
        """Whether any detector has spoken."""
        return bool(self._heard)

    def hear(self, topic: str, time: int) -> None:
        """Note a message that came while the newest frame was that at `time`."""
        times = self._heard.setdefault(topic, collections.deque(maxlen=9))
        if time and time not in times:
            times.append(time)

    def fault(self, time: int) -> str:
        """Return which detector is overdue at the frame of that time; or nothing."""
        for topic, times in self._heard.items():
            pauses = [times[n] - times[n - 1] for n in range(1, len(times))]
            if len(pauses) < 2:
                continue
            usual = statistics.median(pauses)
            if (silence := time - times[-1]) > max(_SHORTEST_SILENCE, _MISSED_PASSES * usual):
                return f"the detector has stopped: nothing on {topic} for {silence / SECOND:.0f} s"
        return ""
