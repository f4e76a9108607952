"""The input queue: from messages as they come to what one source detected in one frame."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sparse_tracking.detection.messages import Detection
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, clipped
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.labels import Vocabulary
from sparse_tracking.tracking.multi.sources import (
    MOTION,
    OUTSIDE,
    SEARCH,
    SOURCES,
    DetectionSet,
    DetectionSource,
)

MOST_READ = 1024  # The most detections that are read of one message. Chosen.
MOST_USED = 512  # The best of those are used. Derived from the highest `max_tracks`.
# The most messages that wait for their frame, and the most frames they wait. Chosen.
_MOST_WAITING = 16
_SMALLEST_SIDE = 2.0  # Pixels. A thinner box is refused. Chosen.
_HEAD_START = 2.0  # Seconds by which a detector may start first without a warning. Chosen.
_LOW_SCORE = 0.52  # Above this usual best score, the threshold rises. Tuned on traffic.
_SCALE_POWER = 2.0  # How steeply the threshold follows that score. Tuned on traffic.
_MOST_SCALE = 2.8  # The most by which the threshold is multiplied. Tuned on traffic.
# From this multiple of `start_score`, a detection that persists starts a track. Tuned on traffic.
_PERSISTENT = 2.0
_FLICKER_SECONDS = 0.6  # Passes this far apart have independent scores. Tuned on traffic.
_SCORE_SECONDS = 2.0  # Over which the best score is averaged. Tuned on traffic.
_TROUBLE_FRAMES = 60  # Frames for which a problem stays in `trouble`. Chosen.


class _Message(NamedTuple):
    stamp: int
    detections: list[Detection]
    source: DetectionSource | None
    region: Box | None
    arrival: int


class InputQueue:
    """Holds messages until their frames have come, and turns them into detection sets.

    Attributes:
        counts: Detections so far that were `ignored` (unusable, or too many) or `late`.
    """

    def __init__(self, counts: dict[str, int]) -> None:
        self.counts = counts
        self._messages: collections.deque[_Message] = collections.deque()
        self._passes: dict[DetectionSource, tuple[int, float]] = {}
        self._best_scores: dict[DetectionSource, float] = {}
        spellings: dict[str, str] = {}
        self._vocabularies = {name: Vocabulary(spellings) for name in SOURCES}
        self._topic_is_shared = False
        self._number = 0
        self._troubles: dict[str, tuple[int, str]] = {}

    @property
    def trouble(self) -> str:
        """Why detections could not be used of late; empty if all could."""
        since = self._number - _TROUBLE_FRAMES
        return "; ".join(reason for number, reason in self._troubles.values() if number > since)

    def complain(self, kind: str, reason: str) -> None:
        """Have `trouble` give `reason` for a while, in place of any earlier one of that `kind`."""
        self._troubles[kind] = self._number, reason

    def put(self, stamp: int, detections: list[Detection], source: str, region: Box | None) -> None:
        """Take a message. The `detections` topic names no `source`, so it is told by the labels."""
        if source and source not in SOURCES:
            raise InputError(f"source must be empty or one of {', '.join(SOURCES)}, not {source!r}")
        scored = [d for d in itertools.islice(detections, MOST_READ) if 0 <= d.score < math.inf]
        if not any(detection.score for detection in scored):  # The sender gives no scores.
            scored = [detection._replace(score=1.0) for detection in scored]
        kept = sorted(scored, key=lambda detection: -detection.score)[:MOST_USED]
        reason = f"have no score, or are more than the {MOST_USED} that are used of one frame"
        self._drop("ignored", len(detections) - len(kept), reason)
        if len(self._messages) == _MOST_WAITING:
            self._drop(
                "late", len(self._messages.popleft().detections), "come far faster than frames"
            )
        self._messages.append(_Message(stamp, kept, SOURCES.get(source), region, self._number))

    def take(self, frames: FrameBuffer, start_score: float) -> Iterator[DetectionSet]:
        """Yield the sets about the buffered frames, and keep the messages about later ones."""
        newest = frames.newest
        if newest is None:
            return
        self._number = newest.number
        for _ in range(len(self._messages)):
            stamp, detections, source, region, arrival = message = self._messages.popleft()
            frame, age = frames.find(stamp), (newest.stamp - stamp) / 1e9
            if frame is not None and frame.number < frames.gap_end:
                self.counts["late"] += len(detections)  # They are from before a gap.
            elif frame is not None:
                for sender, found in self._split(frame, self._usable(detections, frame), source):
                    interval = self._note_pass(sender, frame, frames.period)
                    threshold = start_score * self._scale(sender, found, interval)
                    yield DetectionSet(
                        sender,
                        frame,
                        found,
                        interval,
                        threshold,
                        self._vocabularies[sender.name],
                        _PERSISTENT * start_score,
                        region,
                    )
            elif age < 0 and newest.number - arrival < _MOST_WAITING:
                self._messages.append(message)
            elif age < 0:
                reason = f"are stamped {-age:.3g} s after the newest frame: copy the image's header"
                self._drop("late", len(detections), reason)
            elif not frames.is_full and age < _HEAD_START:
                self.counts["late"] += len(detections)
            else:
                reason = f"are {age:.3g} s late: raise keeper.history, or copy the image's header"
                self._drop("late", len(detections), reason)

    def _split(
        self, frame: BufferedFrame, detections: list[Detection], named: DetectionSource | None
    ) -> Iterable[tuple[DetectionSource, list[Detection]]]:
        """Split a message by source. The search's proposals may come in any source's message."""
        parts = collections.defaultdict[DetectionSource, list[Detection]](list)
        for detection in detections:
            source = named or (OUTSIDE if detection.label else MOTION)
            parts[SEARCH if detection.track_id else source].append(detection)
        parts.setdefault(named or self._sender(frame, set(parts)), [])
        return parts.items()

    def _note_pass(self, source: DetectionSource, frame: BufferedFrame, period: float) -> float:
        """Return the seconds since the source's last pass; `period` for its first."""
        last = self._passes.get(source)
        self._passes[source] = max(last or (0, 0.0), (frame.number, frame.time))
        return period if last is None else max(frame.time - last[1], 0.0)

    def _scale(self, source: DetectionSource, found: list[Detection], interval: float) -> float:
        """Return the factor for `start_score`.

        Where a source gives vehicles 0.9, a score of 0.4 is clutter. Where it gives them 0.5, it
        is not.
        """
        best = min(found[0].score, 1.0) if found else 0.0
        usual = self._best_scores.get(source, best)
        usual += (best - usual) * (1 - math.exp(-interval / _SCORE_SECONDS))
        self._best_scores[source] = usual
        # Scores flicker, so the more frequent the passes, the sooner clutter passes by chance.
        power = _SCALE_POWER * math.exp(-interval / _FLICKER_SECONDS)
        return min(float(max(usual / _LOW_SCORE, 1.0) ** power), _MOST_SCALE)

    def _sender(self, frame: BufferedFrame, contents: set[DetectionSource]) -> DetectionSource:
        """Return the source of an unnamed message, which may be empty.

        A source sends one message for each frame. So two about one frame show that motion and an
        outside detector share the topic, and then the first empty one is taken for motion's.
        """
        motion, outside = (self._passes.get(source, (-1, 0.0))[0] for source in (MOTION, OUTSIDE))
        if OUTSIDE in contents:
            self._topic_is_shared |= frame.number <= motion
            return OUTSIDE
        self._topic_is_shared |= bool(contents) or frame.number == outside
        if contents or outside < 0 or (self._topic_is_shared and frame.number > motion):
            return MOTION
        return OUTSIDE

    def _usable(self, detections: Iterable[Detection], frame: BufferedFrame) -> list[Detection]:
        """Return the detections whose boxes can mark a target in the frame, cut to it."""
        kept, shape = [], frame.image.shape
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
            self.complain(kind, f"detections {reason}")
