"""Our messages as those of vision_msgs, and back. `types` is `vision_msgs.msg`."""

import copy
import dataclasses
import math
from typing import Any

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.settings import Settings, setting

_MOST_PASSED = 256


@dataclasses.dataclass(frozen=True, kw_only=True)
class BridgeSettings(Settings):
    """The parameters of `vision_bridge_node`."""

    min_score: float = setting(
        0.25, "Outside detections with a lower score are left out.", 0.0, 1.0, live=True
    )
    classes: str = setting(
        "",
        "The outside detector's classes to pass on, as a list or with commas. Empty for all.",
        live=True,
    )
    coasting: bool = setting(
        True, "Also pass on tracks whose box is predicted. Lost tracks never are.", live=True
    )


def detections_of(message: Any, settings: BridgeSettings) -> list[Detection]:
    """Return the best of a `Detection2DArray`, each with its likeliest class and an upright box."""
    wanted = {name.strip() for name in settings.classes.split(",")} - {""}
    found = []
    for detection in message.detections:
        guesses = [(r.hypothesis.score, r.hypothesis.class_id) for r in detection.results]
        score, label = max(guesses, default=(1.0, ""))
        box, centre = detection.bbox, detection.bbox.center
        passes = score >= settings.min_score and (not wanted or label in wanted)
        if passes and math.isfinite(centre.theta):
            cosine, sine = abs(math.cos(centre.theta)), abs(math.sin(centre.theta))
            w, h = cosine * box.size_x + sine * box.size_y, sine * box.size_x + cosine * box.size_y
            upright = Box.around(centre.position.x, centre.position.y, w, h)
            found.append(Detection(upright, min(score, 1.0), 0, label or "object"))
    return sorted(found, key=lambda detection: -detection.score)[:_MOST_PASSED]


def detection_2d_array(types: Any, tracks: Any, settings: BridgeSettings) -> Any:
    """Return a `TrackArray` as a `Detection2DArray`.

    Each class is a hypothesis, likeliest first, whose score is the track's confidence times the
    class's probability. A track that nothing has named has one, with an empty class.
    """
    states = ("tracking", "coasting") if settings.coasting else ("tracking",)
    message = types.Detection2DArray(header=tracks.header)
    for track in tracks.tracks:
        if track.state in states:
            detection = types.Detection2D(header=tracks.header, id=str(track.id))
            box, position = box_of(track.box), detection.bbox.center.position
            position.x, position.y = box.centre
            detection.bbox.size_x, detection.bbox.size_y = box.w, box.h
            detection.results = _hypotheses(types, track)
            message.detections.append(detection)
    return message


def detection_3d_array(types: Any, located: Any, settings: BridgeSettings) -> Any:
    """Return a `LocatedTrackArray` as a `Detection3DArray`, with boxes posed at their middle."""
    message = types.Detection3DArray(header=located.header)
    for track in located.tracks:
        if settings.coasting or track.state == "tracking":
            detection = types.Detection3D(header=located.header, id=str(track.id))
            middle = copy.deepcopy(track.pose)
            middle.pose.position.z += track.size.z / 2
            detection.bbox.center, detection.bbox.size = middle.pose, track.size
            detection.results = _hypotheses(types, track, pose=middle)
            message.detections.append(detection)
    return message


def _hypotheses(types: Any, track: Any, **fields: Any) -> list[Any]:
    verdict = track.vehicle_class
    classes = list(zip(verdict.probabilities, verdict.labels, strict=False))
    classes.sort(key=lambda pair: (-pair[0], pair[1] != verdict.label))
    guesses = (
        types.ObjectHypothesis(class_id=label, score=probability * track.confidence)
        for probability, label in classes or [(1.0, "")]
    )
    return [types.ObjectHypothesisWithPose(hypothesis=guess, **fields) for guess in guesses]
