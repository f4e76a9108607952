"""Evidence: what one source saw in one frame, from the messages as they come."""

import collections
import enum
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sparse_tracking.detection.messages import Detection
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import check_box, clipped
from sparse_tracking.tracks.history import FrameHistory, Moment

MOST_READ = 512
"""Detections beyond this many in one message are not looked at."""
MOST_USED = 128
"""Of those, this many with the highest scores are used."""

_MOST_WAITING = 16
"""Messages that may wait for their frame; also for how many frames."""
_SMALLEST_SIDE = 2.0
"""Pixels. Nothing thinner can be followed."""
_HEAD_START = 2.0
"""Seconds of frames that a detector may have seen before the keeper saw any: that is no fault."""
_TIMID_SCORE = 0.52
"""A frame's best score where a network hardly knows the footage, as on much thermal video."""
_FLICKER_SECONDS = 0.6
"""Looks this far apart give a vehicle one chance at the bar, where frequent ones give it many."""
_SCORE_SECONDS = 2.0
"""Over which the usual best score is averaged: longer than one vehicle's flicker."""
_COMPLAINT_FRAMES = 60
"""For how many frames trouble is reported, so that a reader once a second cannot miss it."""


class Source(enum.Enum):
    """Who saw it. Only a recogniser's boxes are whole targets, and its silence means absence.

    Motion's silence means only that nothing moved, and the search's means nothing.
    """

    NETWORK = "network"
    OUTSIDE = "outside"
    MOTION = "motion"
    SEARCH = "search"

    @property
    def recognises(self) -> bool:
        """Whether it finds targets by their look, moving or not."""
        return self in (Source.NETWORK, Source.OUTSIDE)


class Evidence(NamedTuple):
    """All that `source` saw in `moment`, best first, `interval` seconds after its last look.

    `boldness` is how many times higher this source scores on this footage than on footage that it
    hardly knows. Where it gives vehicles 0.9, a score of 0.4 is clutter; where 0.5, it is not.
    """

    source: Source
    moment: Moment
    detections: list[Detection]
    interval: float
    boldness: float = 1.0


class Inbox:
    """Holds messages until their frames have come, and turns them into evidence.

    Attributes:
        counts: Detections so far that were `ignored` (unusable, or too many) or `late`.
    """

    def __init__(self, counts: dict[str, int]) -> None:
        self.counts = counts
        self._messages: collections.deque[tuple[int, list[Detection], str, int]]
        self._messages = collections.deque()
        self._looks: dict[Source, tuple[int, float]] = {}
        self._best_scores: dict[Source, float] = {}
        self._both = False  # Whether the motion detector shares its topic with an outside one.
        self._number, self._complaint = 0, (-math.inf, "")

    @property
    def trouble(self) -> str:
        """Why detections could not be used of late; empty if all could."""
        number, reason = self._complaint
        return reason if self._number - number < _COMPLAINT_FRAMES else ""

    def put(self, stamp: int, detections: list[Detection], source: str) -> None:
        """Take a message. Without a `source`, its content tells who sent it."""
        if source not in ("", *(known.value for known in Source)):
            raise InputError(f"source must be empty or 'network', not {source!r}")
        scored = [d for d in itertools.islice(detections, MOST_READ) if 0 <= d.score < math.inf]
        if not any(detection.score for detection in scored):  # The sender gives no scores.
            scored = [detection._replace(score=1.0) for detection in scored]
        kept = sorted(scored, key=lambda detection: -detection.score)[:MOST_USED]
        self._drop("ignored", len(detections) - len(scored), "are too many, or have no score")
        self.counts["ignored"] += len(scored) - len(kept)
        if len(self._messages) == _MOST_WAITING:
            self._drop("late", len(self._messages.popleft()[1]), "come far faster than frames")
        self._messages.append((stamp, kept, source, self._number))

    def take(self, history: FrameHistory) -> Iterator[Evidence]:
        """Yield the evidence about the frames in `history`, and keep that about later ones."""
        newest = history.newest
        if newest is None:
            return
        self._number = newest.number
        for _ in range(len(self._messages)):
            stamp, detections, source, arrival = message = self._messages.popleft()
            moment, age = history.find(stamp), (newest.stamp - stamp) / 1e9
            if moment is not None:
                yield from self._split(moment, self._usable(detections, moment), source, history)
            elif age < 0 and newest.number - arrival < _MOST_WAITING:
                self._messages.append(message)
            elif age < 0:
                reason = f"are stamped {-age:.3g} s after the newest frame: copy the image's header"
                self._drop("late", len(detections), reason)
            elif not history.is_full and age < _HEAD_START:
                self.counts["late"] += len(detections)
            else:
                reason = f"are {age:.3g} s late: raise keeper.history, or copy the image's header"
                self._drop("late", len(detections), reason)

    def _split(
        self, moment: Moment, detections: list[Detection], named: str, history: FrameHistory
    ) -> Iterator[Evidence]:
        """Yield a message by source. Several may share a topic; an outside one gives labels."""
        parts = collections.defaultdict[Source, list[Detection]](list)
        for detection in detections:
            guess = Source.OUTSIDE if detection.label else Source.MOTION
            source = Source(named) if named else guess
            parts[Source.SEARCH if detection.track_id else source].append(detection)
        if named:
            parts.setdefault(Source(named), [])
        else:
            parts.setdefault(self._sender(moment, set(parts)), [])
        for source, found in parts.items():
            last = self._looks.get(source)
            interval = history.period if last is None else max(moment.time - last[1], 0.0)
            self._looks[source] = max(last or (0, 0.0), (moment.number, moment.time))
            yield Evidence(source, moment, found, interval, self._boldness(source, found, interval))

    def _boldness(self, source: Source, found: list[Detection], interval: float) -> float:
        best = min(found[0].score, 1.0) if found else 0.0
        usual = self._best_scores.get(source, best)
        usual += (best - usual) * (1 - math.exp(-interval / _SCORE_SECONDS))
        self._best_scores[source] = usual
        # Scores flicker, so frequent looks clear a bar by chance that rare ones do not.
        return float(max(usual / _TIMID_SCORE, 1.0) ** math.exp(-interval / _FLICKER_SECONDS))

    def _sender(self, moment: Moment, contents: set[Source]) -> Source:
        """Say who sent a message that may be empty. Nobody speaks twice of one frame."""
        motion, outside = (
            self._looks.get(source, (-1, 0.0))[0] for source in (Source.MOTION, Source.OUTSIDE)
        )
        if Source.OUTSIDE in contents:
            self._both |= moment.number <= motion
            return Source.OUTSIDE
        self._both |= bool(contents) or moment.number == outside
        if contents or outside < 0 or (self._both and moment.number > motion):
            return Source.MOTION
        return Source.OUTSIDE

    def _usable(self, detections: Iterable[Detection], moment: Moment) -> list[Detection]:
        """Return the detections whose boxes can mark a target in the frame, cut to it."""
        kept, shape = [], moment.image.shape
        for detection in detections:
            try:
                box = check_box(detection.box, shape)
                if min(clipped(box, shape)[2:]) < _SMALLEST_SIDE:
                    raise InputError(f"a box is under {_SMALLEST_SIDE:g} pixels; give pixels")
            except InputError as error:
                self._drop("ignored", 1, f"are unusable: {error}")
            else:
                box = box if detection.track_id else clipped(box, shape)
                kept.append(detection._replace(box=box))
        return kept

    def _drop(self, kind: str, count: int, reason: str) -> None:
        if count:
            self.counts[kind] += count
            self._complaint = self._number, f"detections {reason}"
