"""Re-identification of unseen tracks: their visual trackers verify what the sources propose."""

import collections
import logging
import math
import time

import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, intersection, overlap, pair_overlap
from sparse_tracking.tracking.multi.association import at_border, is_taken, table
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame
from sparse_tracking.tracking.multi.lifecycle import Status, Trigger
from sparse_tracking.tracking.multi.parking import Parking
from sparse_tracking.tracking.multi.sources import DetectionSet
from sparse_tracking.tracking.multi.track import ManagedTrack
from sparse_tracking.tracking.multi.track_list import TrackList

_RECHECK_SECONDS = 0.15  # After so long, a refused box is checked again. Tuned on SOT.
# A proposal with this IoU and no more gain in score is a repeat. Tuned on SOT.
_SAME_PROPOSAL = (0.7, 0.03)
_SIZE_RATIO = 2.0  # A box that differs more from a track's size is not checked. Chosen.
# Sizes from its prediction at which a track may return, plus its travel. Tuned on traffic.
_REACH = 2.5
_MOST_RIVALS = 3  # The most unseen tracks that check one tentative track. Tuned on traffic.
_PART_AT_MOST = 1.1  # A blob over this multiple of a target's size is not its part. Tuned on blobs.
# For so long, a new blob may be a hidden target coming out. Tuned on blobs.
_EMERGING_SECONDS = 1.5
_PLACE_IOU = 0.5  # With this IoU, a box is in the place of a parked vehicle. Tuned on traffic.
# A box with this share in the place, and under this share of its size, is a part. Tuned on traffic.
_UNCOVERED = 0.9
_UNCOVERING_SECONDS = 1.0  # For so long, such a part gets no id of its own. Tuned on traffic.

_LOG = logging.getLogger(__name__)


class Reidentifier:
    """Spends a few tracker steps a frame on checks for the unseen `tracks`."""

    def __init__(self, tracks: TrackList) -> None:
        self._tracks, self._steps, self._deadline = tracks, 0, math.inf
        self._refused: collections.deque[tuple[float, Detection]] = collections.deque(maxlen=16)

    def open(self, steps: int, deadline: float | None) -> None:
        """Begin a frame of `steps` checks, of which only the first may begin after `deadline`."""
        self._steps, self._deadline = steps, math.inf if deadline is None else deadline

    def verify(self, found: DetectionSet) -> None:
        """Check the search's proposals. If there are several steps, save one for `is_new`."""
        sought = {t.id: t for t in self._tracks.all if t.is_sought and t.life.exists}
        kept, frame = min(self._steps - 1, 1) if self._tracks.tentative else 0, found.frame
        for proposal in found.detections:
            track = sought.get(proposal.track_id)
            # Far from its prediction, an object is left to its detector, which errs less often.
            if not track or (track.life.is_object and not _in_reach(track, frame, proposal.box)):
                continue
            if self._steps > max(kept, 0) and self._is_untried(frame, proposal):
                if self._check(track, frame, proposal.box):
                    del sought[track.id]
                else:
                    self._refused.append((frame.time, proposal))

    def restore_parked(self, now: BufferedFrame) -> None:
        """Give their ids back to the vehicles that show again where they stood.

        An object must also have been detected there, by a younger track that then ends, or by that
        of a neighbour that has coasted onto it, and is then lost.
        """
        if not (hidden := self._hidden_parked()):
            return
        shown = Status.TENTATIVE, Status.TRACKING
        others = [t for t in self._tracks.all if t.life.status in shown and not t.manual]
        boxes = table(other.prediction(now).box for other in others)
        for track in hidden:
            place, life = track.parking.place, track.life
            if place is None:
                continue
            there = np.flatnonzero(overlap(place, boxes) > _PLACE_IOU)
            found = [others[n] for n in there if others[n].life.status in shown]
            younger = [other for other in found if other.first_time > life.last_seen]
            strayed = [other for other in found if other.life.last_coasted > life.last_seen]
            detected = younger or strayed
            if (detected or (life.exists and not life.is_object)) and track.parking.is_there(now):
                _LOG.debug("frame %d: track %d stands where it stood", now.number, track.id)
                track.restart(now, place)
                for other in younger:
                    other.life.transition(Trigger.REFUTED)
                for other in strayed:
                    other.life.transition(Trigger.DUPLICATED)
                    if _share_in(place, other.parking.place) > _PLACE_IOU:
                        other.parking = Parking()  # Or the two would take turns there.

    def is_new(self, tentative: ManagedTrack) -> bool:
        """Say whether a tentative track is a new target, and not an unseen track that is back.

        An unseen track that re-identifies it goes on from there, and the tentative one ends.
        """
        (frame, box), life = tentative.latest, tentative.life
        if life.status is Status.ENDED or life.misses:
            return False
        # A parked track is re-identified in its own place by `restore_parked` alone.
        covered = [t for t in self._hidden_parked() if _share_in(box, t.parking.place) > _PLACE_IOU]
        if life.hit_seconds < _UNCOVERING_SECONDS and any(_is_part(box, t) for t in covered):
            return False
        unseen = [t for t in self._tracks.all if t.is_sought and t.life.established]
        unseen = [track for track in unseen if track not in covered]
        unseen.sort(key=lambda track: _distance(track, frame, box))
        near = [track for track in unseen if _in_reach(track, frame, box)]
        # Where a network finds many vehicles, some are alike, so the place must fit too.
        rivals = [t for t in unseen if t in near or len(unseen) == 1 or not t.life.is_object]
        rivals = [t for t in rivals if 1 / _SIZE_RATIO < box.size / t.full_box.size < _SIZE_RATIO]
        del rivals[_MOST_RIVALS:]
        refusals = tentative.refusals = {t.id: tentative.refusals.get(t.id) for t in rivals}
        for track in rivals:
            refused = refusals[track.id]
            if self._steps > 0 and (refused is None or frame.time - refused > _RECHECK_SECONDS):
                if self._check(track, frame, box):
                    life.transition(Trigger.DUPLICATED)
                    return False
                refusals[track.id] = frame.time
        young = not life.is_object and life.hit_seconds < _EMERGING_SECONDS
        part = any(box.size < _PART_AT_MOST * track.full_box.size for track in near)
        emerging = young and part and not at_border(box, frame.image.shape)
        return None not in refusals.values() and not emerging

    def _hidden_parked(self) -> list[ManagedTrack]:
        unseen = Status.COASTING, Status.LOST
        return [t for t in self._tracks.all if t.life.parked and t.life.status in unseen]

    def _check(self, track: ManagedTrack, frame: BufferedFrame, box: Box) -> bool:
        taken = self._tracks.taken(frame, track)
        if is_taken(box, taken):
            return False
        _LOG.debug(
            "frame %d: track %d is offered %.0f,%.0f,%.0f,%.0f", frame.number, track.id, *box
        )
        resumed = track.reidentify(frame, box, taken)
        self._steps = self._steps - 1 if time.perf_counter() < self._deadline else 0
        return resumed

    def _is_untried(self, frame: BufferedFrame, proposal: Detection) -> bool:
        same_iou, same_score = _SAME_PROPOSAL
        return not any(
            frame.time - when < _RECHECK_SECONDS
            and proposal.track_id == refused.track_id
            and proposal.score < refused.score + same_score
            and pair_overlap(proposal.box, refused.box) > same_iou
            for when, refused in self._refused
        )


def _share_in(box: Box, place: Box | None) -> float:
    return float(intersection(box, place)) / (box.w * box.h) if place else 0.0


def _is_part(box: Box, parked: ManagedTrack) -> bool:
    """Say whether `box` may be the visible part of a parked vehicle."""
    place = parked.parking.place
    return place is not None and _share_in(box, place) > _UNCOVERED > box.size / place.size


def _distance(track: ManagedTrack, frame: BufferedFrame, box: Box) -> float:
    return math.dist(track.prediction(frame).box.centre, box.centre) / track.full_box.size


def _in_reach(track: ManagedTrack, frame: BufferedFrame, box: Box) -> bool:
    way = track.speed * max(frame.time - track.life.last_seen, 0.0) / track.full_box.size
    return _distance(track, frame, box) < _REACH + way
