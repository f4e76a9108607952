"""Tracks and detections as our ROS messages, and back.

`types` is any namespace whose `Track`, `BoundingBox`, ... build messages from all their fields:
`sparse_tracking.msg` in the nodes, or classes made by rosbags where no ROS is installed.
"""

import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.api.tracks import Track, Tracks
from sparse_tracking.clock import DEFAULT_RATE
from sparse_tracking.detection.messages import Detection, TrackHint
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracking.result import TrackState


def track_array(types: Any, header: Any, tracks: Tracks, rate: float = DEFAULT_RATE) -> Any:
    """Return a `TrackArray` with no bearings. `rate`, in frames a second, scales velocities.

    `types` needs a `Vector3` too.
    """
    messages = [_track(types, track, tracks.appearances[track.id], rate) for track in tracks]
    return types.TrackArray(header=header, tracks=messages)


def detection_array(types: Any, header: Any, detections: Iterable[Detection]) -> Any:
    """Return a `DetectionArray`."""
    messages = [
        types.Detection(
            box=_box(types, d.box), score=float(d.score), track_id=int(d.track_id), label=d.label
        )
        for d in detections
    ]
    return types.DetectionArray(header=header, detections=messages)


def box_of(message: Any) -> Box:
    """Return a `BoundingBox` as a `Box`, unchecked."""
    return Box(message.x, message.y, message.width, message.height)


def detection_of(message: Any) -> Detection:
    """Return a `Detection` message as the track manager takes it, unchecked."""
    return Detection(box_of(message.box), message.score, message.track_id, message.label)


def track_of(message: Any, rate: float = DEFAULT_RATE) -> Track:
    """Return a `Track` message as `MultiTracker` would give it. An unknown state is `lost`."""
    named, (across, down) = message.vehicle_class, message.velocity
    return Track(
        id=message.id,
        box=box_of(message.box),
        label=named.label,
        state=next((state for state in TrackState if state == message.state), TrackState.LOST),
        confidence=message.confidence,
        label_probability=named.probability,
        velocity=(across / rate, down / rate),
        age=message.age,
        corners=tuple((x, y) for x, y in np.reshape(message.corners, (4, 2)).tolist()),
    )


def hint_of(message: Any) -> TrackHint | None:
    """Return what the detector needs of a `Track`; None where its picture is missing or torn."""
    patch = message.appearance
    pixels: NDArray[np.uint8] = np.frombuffer(patch.data, np.uint8)
    if pixels.size == 0 or pixels.size != patch.width * patch.height:
        return None
    picture = pixels.reshape(patch.height, patch.width)
    return TrackHint(message.id, message.state, box_of(message.box), picture, message.confidence)


def _box(types: Any, box: Box) -> Any:
    x, y, width, height = map(float, box)
    return types.BoundingBox(x=x, y=y, width=width, height=height)


def _track(types: Any, track: Track, appearance: NDArray[np.uint8], rate: float) -> Any:
    height, width = appearance.shape
    # rclpy checks every element of any other kind of sequence, in Python.
    pixels = array.array("B", appearance.tobytes())
    return types.Track(
        id=track.id,
        state=str(track.state),
        box=_box(types, track.box),
        confidence=track.confidence,
        vehicle_class=types.VehicleClass(
            label=track.label,
            probability=track.label_probability,
            labels=list(track.labels),
            probabilities=array.array("d", track.probabilities),
        ),
        corners=np.ravel(track.corners),
        velocity=np.multiply(track.velocity, rate),
        bearing=types.Vector3(x=0.0, y=0.0, z=0.0),
        occluded_share=track.occluded_share,
        indicators=types.Indicators(**track.indicators._asdict()),
        age=track.age,
        appearance=types.Patch(width=width, height=height, data=pixels),
    )
