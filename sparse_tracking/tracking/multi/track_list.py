"""One camera's tracks: associating, updating, initiating and pruning them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracking.multi import association
from sparse_tracking.tracking.multi.fast_targets import match_distant
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.inputs import MOST_USED
from sparse_tracking.tracking.multi.lifecycle import Status, Trigger
from sparse_tracking.tracking.multi.reflections import is_mirrored
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.multi.sources import DetectionSet
from sparse_tracking.tracking.multi.track import DetectedTrack, ManagedTrack

# Tracks detected in one pass are no duplicates for so many seconds. Tuned on traffic.
_TOLD_APART = 2.5
_CLUTTER = (3.0, 3.0)  # So many false blobs in so many seconds are clutter. Tuned on blobs.
_MIRROR_FRAMES = 12  # The most frames for which a mirror image is remembered as one. Chosen.
MOST_PARKED = 64  # The most hidden standing vehicles that are remembered. Chosen.


class Assignment(NamedTuple):
    """What one detection set means for one track.

    Attributes:
        track: The track.
        detection: Its own, if it has one.
        merged: Whether it lies in a blob together with another.
        split: Whether its box has turned out to hold several targets.
        distant: Whether it is the track's second detection, and beyond the reach of IoU.
    """

    track: ManagedTrack
    detection: Detection | None
    merged: bool
    split: bool
    distant: bool = False


class TrackList:
    """The confirmed and the tentative tracks, in `all`."""

    def __init__(self, frames: FrameBuffer) -> None:
        self.all: list[ManagedTrack] = []
        self._frames = frames
        self._clutter = 0.0  # How many tracks of blobs have lately ended untrusted.

    @property
    def confirmed(self) -> list[ManagedTrack]:
        """The tracks that have ids, in their order."""
        return sorted((track for track in self.all if track.id), key=lambda track: track.id)

    @property
    def tentative(self) -> list[ManagedTrack]:
        """Those that have none yet."""
        return [track for track in self.all if not track.id]

    def taken(self, frame: BufferedFrame, other_than: ManagedTrack) -> list[Box]:
        """Return the boxes of the other tracks in sight."""
        return [t.prediction(frame).box for t in self.all if t.in_sight and t is not other_than]

    def associate(
        self, found: DetectionSet, settings: ManagerSettings
    ) -> tuple[list[Assignment], list[Detection]]:
        """Match the confirmed tracks and then the tentative. Also return the unmatched."""
        present, free = [track for track in self.all if track.is_associable], found.detections
        if not free:  # An empty pass concerns only the tracks that its source has detected.
            present = [track for track in present if found.source in track.life.existence]
        free = found.source.rescored(free)
        assignments, groups = [], ([t for t in present if t.id], [t for t in present if not t.id])
        for tracks in groups if free or present else ():
            predictions = [track.prediction(found.frame) for track in tracks]
            matches = found.source.match(predictions, found._replace(detections=free), settings)
            for row, track in enumerate(tracks):
                own = free[matches.pairs[row]] if row in matches.pairs else None
                assignments += [Assignment(track, own, row in matches.merged, row in matches.split)]
            free = [free[column] for column in matches.unmatched]
        return assignments, _add_distant(assignments, found, free) if free else free

    def update(self, found: DetectionSet, assignments: list[Assignment]) -> None:
        """Tell each track of its detection, or of its miss."""
        for track, detection, merged, split, distant in assignments:
            if detection and distant:
                track.leap(found, detection)
            elif detection and not merged:
                track.hit(found, detection, split)
            elif not merged:
                track.miss(found)
            elif not detection:
                track.life.note_merging(found)

    def initiate(
        self, found: DetectionSet, unmatched: list[Detection], settings: ManagerSettings
    ) -> None:
        """Start a tentative track on each detection."""
        room = MOST_USED - sum(track.is_associable for track in self.tentative)
        for detection in unmatched[: max(room, 0)]:
            self.all.append(DetectedTrack(found.frame, detection.box, self._frames, settings))
            self.all[-1].hit(found, detection)

    def is_reflection(self, track: ManagedTrack) -> bool:
        """Say whether a tentative track has mostly been the mirror image of the track above it."""
        frame, box = track.latest
        others = (t for t in self.all if t is not track and t.is_associable)
        mirrored = is_mirrored(frame.image, box, (t.prediction(frame).box for t in others))
        track.mirrored = min(track.mirrored + (1 if mirrored else -1), _MIRROR_FRAMES)
        return track.mirrored > 0

    def prune(self, now: BufferedFrame, settings: ManagerSettings) -> list[Box]:
        """Decide every track's status, drop the ended ones, and return the boxes in sight."""
        ranked = sorted(self.confirmed, key=_rank, reverse=True)
        seen, duplicates = [track for track in ranked if track.in_sight], set()
        boxes = [track.prediction(now).box for track in seen]
        for first, second in association.duplicates(boxes, settings.duplicate_iou):
            better, worse = seen[first], seen[second]
            both = better.life.last_detected == worse.life.last_detected > now.time - _TOLD_APART
            if better.manual and not worse.manual:
                worse.life.transition(Trigger.REFUTED)  # The user has taken its target over.
            elif not (both and worse.life.is_object):
                duplicates.add(worse)
        for track in self.all:
            since = min(track.life.duplicate_since, now.time)
            track.life.duplicate_since = since if track in duplicates else math.inf
            track.life.in_clutter = self._clutter > _CLUTTER[0]
            track.review(now, settings)
        ended = [t.life for t in self.all if t.life.status is Status.ENDED]
        self._clutter *= math.exp(-self._frames.period / _CLUTTER[1])
        self._clutter += sum(not life.is_trusted for life in ended)
        waiting = [t for t in ranked if now.time - t.life.last_seen > settings.lost_seconds]
        surplus = {
            *ranked[settings.max_tracks :],
            *[t for t in waiting if t.life.parked][MOST_PARKED:],
        }
        self.all = [t for t in self.all if t.life.status is not Status.ENDED and t not in surplus]
        return boxes

    def make_room(self, most: int, may_end: Callable[[ManagedTrack], bool]) -> bool:
        """End the track that matters least if there are `most`; say whether there is room then."""
        tracks = self.confirmed
        if len(tracks) >= most:
            spare = min(filter(may_end, tracks), key=_rank, default=None)
            if spare is None:
                return False
            self.all.remove(spare)
        return True


def _add_distant(
    assignments: list[Assignment], found: DetectionSet, free: list[Detection]
) -> list[Detection]:
    """Give unmatched tracks of unknown velocity the `free` detections, and return the rest."""
    rows = [
        row
        for row, (track, detection, merged, *_) in enumerate(assignments)
        if track.life.hits == 1
        and found.source in track.life.existence
        and not (detection or merged)
    ]
    firsts = [assignments[row].track.latest for row in rows]
    pairs = match_distant(firsts, found.frame, [detection.box for detection in free])
    for first, column in pairs.items():
        row = rows[first]
        assignments[row] = assignments[row]._replace(detection=free[column], distant=True)
    return [detection for column, detection in enumerate(free) if column not in pairs.values()]


def _rank(track: ManagedTrack) -> tuple[bool, bool, bool, float, int]:
    """Rank tracks: the seen above the unseen, manual above detected ones, old above young."""
    seen, life = track.in_sight, track.life
    return seen, track.manual, life.established, 0.0 if seen else life.last_seen, -track.id
