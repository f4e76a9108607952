"""Whether a network does better on a camera's frames as they are, or inverted."""

from collections.abc import Callable

from sparse_tracking.detection.messages import Detection


class Polarity:
    """Tries both polarities now and then, and keeps to the one that has found more."""

    def __init__(self) -> None:
        self._lead = 0.0
        self._looks = 0

    def look(self, find: Callable[[bool], list[Detection]]) -> list[Detection]:
        """Return what `find(inverted)` gives for the better polarity."""
        self._looks += 1
        if self._looks > 4 and self._looks % 16:
            return find(self._lead > 0)
        normal, inverted = find(False), find(True)
        self._lead += sum(d.score**2 for d in inverted) - sum(d.score**2 for d in normal)
        return inverted if self._lead > 0 else normal
