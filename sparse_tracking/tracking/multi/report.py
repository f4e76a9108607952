"""A track as the manager reports it."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import TrackHint
from sparse_tracking.imaging.boxes import Box, clipped, shifted
from sparse_tracking.imaging.image_motion import ImageMotion
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.track import ManagedTrack
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import Indicators, TrackResult, TrackState

_NO_PICTURE = np.zeros((0, 0), np.uint8)
_UNMEASURED = math.nan, Indicators._make([math.nan] * len(Indicators._fields))
_UNIT = Box(0.0, 0.0, 1.0, 1.0)
_UNSTARTED = TrackResult(
    _UNIT, 0.0, TrackState.COASTING, _UNIT.corners, (0.0, 0.0), 0.0, Indicators(), VehicleClass()
)


@dataclasses.dataclass(frozen=True)
class TrackReport:
    """One target in the newest frame.

    Attributes:
        id: From 1. It stays with the target and is never used again.
        result: Its box, state, confidence and class.
        appearance: A grey picture of it when last clearly seen; empty if not searched for.
        age: Frames since the track started.
        manual: Whether a user started it.
        measured: Whether a detection or a visual step has reached it since the last report.
        motion: That of its picture since the frame before, where it was measured.
    """

    id: int
    result: TrackResult
    appearance: NDArray[np.uint8] = dataclasses.field(compare=False, repr=False)
    age: int
    manual: bool = False
    measured: bool = True
    motion: ImageMotion | None = None


def report(
    track: ManagedTrack,
    now: BufferedFrame,
    frames: FrameBuffer,
    origin: tuple[int, int],
    enrolled: bool,
) -> TrackReport:
    """Report a manual track from its visual tracker, and a detected one from its filter.

    Args:
        track: One that has an id.
        now: The newest frame.
        frames: The buffer that it is in.
        origin: Where the picture's corner lies in the whole frame.
        enrolled: Whether the gallery's classes are single vehicles.
    """
    life, visual = track.life, track.visual
    assert visual is not None
    own, picture = visual.result or _UNSTARTED, _NO_PICTURE
    box, confidence, state = own.box, own.confidence, own.state
    corners, velocity = own.corners, own.velocity
    if not track.manual:
        estimate = track.trajectory.at(now.number)
        box, state = clipped(estimate.box, now.image.shape), TrackState(life.status.value)
        confidence = life.confidence(own.confidence if visual.sees else 0.0)
        across, down = estimate.velocity
        (x, y), (to_x, to_y) = box.centre, frames.usual_warp.point(*box.centre)
        velocity = across * frames.usual_period + to_x - x, down * frames.usual_period + to_y - y
        corners = (corners - own.box.centre) * (box.w / own.box.w, box.h / own.box.h) + box.centre
    if origin != (0, 0):
        box, corners = shifted(box, *origin), corners + origin
    # The search looks for this picture. A track gets none, and so is not searched for, if the
    # detectors have rejected it or an object detector will find it again.
    if visual.result is not None and life.exists and (track.in_sight or not life.is_object):
        picture = (visual.rollback or visual.tracker).appearance
    by_gallery = track.evidence.verdict if track.evidence else own.vehicle_class
    named = track.labels.verdict(by_gallery, enrolled=enrolled)
    stepped = track.manual or (visual.measured and not visual.due)
    parts = (own.occluded_share, own.indicators) if stepped else _UNMEASURED
    result = TrackResult(box, confidence, state, corners, velocity, *parts, named)
    measured, track.trajectory.measurements = track.trajectory.measurements > 0, 0
    return TrackReport(track.id, result, picture, now.number - track.born, track.manual, measured)


def hints(tracks: Iterable[TrackReport]) -> list[TrackHint]:
    """Return what the detector needs to know of `tracks`."""
    return [
        TrackHint(t.id, str(t.result.state), t.result.box, t.appearance, t.result.confidence)
        for t in tracks
    ]
