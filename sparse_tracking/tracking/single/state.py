"""The state of a single-target tracker, as flat immutable records."""

from typing import Any, NamedTuple

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats
from sparse_tracking.sparse.models.protocol import Observation
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import Indicators, TrackResult, TrackState
from sparse_tracking.tracking.single.colour import ColourDescriptor
from sparse_tracking.tracking.single.distractors import DistractorMap

Velocity = tuple[float, float]

_FIRST_MATCH = 0.6  # The usual match until it is measured; low, to be tolerant. Tuned on SOT.
_FIRST_DEVIATION = 0.15  # Its relative deviation until that is measured. Tuned on SOT.


class TargetMemory(NamedTuple):
    """The model's state, and running statistics of the frames in which the target was seen.

    Attributes:
        model_state: What the model has learned.
        boxes: Its last few boxes.
        patch: The running mean of the standardised picture in the box.
        colour: The running mean of its colours.
        velocity: Over the last few frames, in pixels a frame.
        mean_velocity: Over the last second or so.
        growth: The logarithm of the factor by which it has lately grown in a frame.
        correlation: The usual correlation of `patch` with the next frame's.
        match: The model's usual match.
        match_deviation: The share by which the match usually departs from that.
        frames: How many frames it has been seen in.
    """

    model_state: Any
    boxes: tuple[Box, ...]
    patch: Floats
    colour: ColourDescriptor = ColourDescriptor()
    velocity: Velocity = (0.0, 0.0)
    mean_velocity: Velocity = (0.0, 0.0)
    growth: float = 0.0
    correlation: float = 0.0
    match: float = _FIRST_MATCH
    match_deviation: float = _FIRST_DEVIATION
    frames: int = 0

    @property
    def box(self) -> Box:
        """Where the target was last seen."""
        return self.boxes[-1]


class Measurement(NamedTuple):
    """One step of the model, not yet accepted.

    Attributes:
        appearance: The one that was searched for, with the model's state after the step.
        observation: What the model found.
        patch: The standardised picture in its box.
        indicators: The parts of the confidence.
        confidence: That it is the target, given that it was predicted there.
        reid_score: That it is the target, by appearance alone.
    """

    appearance: TargetMemory
    observation: Observation
    patch: Floats
    indicators: Indicators
    confidence: float
    reid_score: float

    @property
    def box(self) -> Box:
        """Where the model found it."""
        return self.observation.box


class TrackerState(NamedTuple):
    """All that a tracker knows of its target.

    Attributes:
        appearance: From the last frame in which it was seen.
        result: For the last frame.
        clear_patch: Its picture when it was last clearly seen.
        reference: An earlier snapshot of `appearance`, against which drift is checked.
        next_reference: A later one, which becomes the reference if the checks keep passing.
        reference_score: The reference's re-identification score for what the box is on.
        check_frames: Frames seen since `next_reference`, or since the track became unverified.
        unverified: Whether the box may be on something else.
        resumed: Whether it is unverified because it was re-identified after a loss.
        clear_measurement: The last frame's measurement, if it was confident and unoccluded.
        usual_ticks: The usual number of frame periods from one new picture to the next.
        unseen_frames: Frame periods since it was seen.
        blind_frames: Those periods, weighted from 1 for no match to 0 for one at `lose`.
        search_turn: The number of searches beside the box, which selects the next place.
        distractors: Its surroundings, from a frame in which it was verified.
        scene_cut: Whether the picture has cut to another scene than the target's.
        occluder_match: The usual match of what has been in its place while it is unseen.
    """

    appearance: TargetMemory
    result: TrackResult
    clear_patch: Floats
    reference: TargetMemory
    next_reference: TargetMemory
    reference_score: float = 1.0
    check_frames: int = 0
    unverified: bool = False
    resumed: bool = False
    clear_measurement: Measurement | None = None
    usual_ticks: float = 1.0
    unseen_frames: int = 0
    blind_frames: float = 0.0
    search_turn: int = 0
    distractors: DistractorMap | None = None
    scene_cut: bool = False
    occluder_match: float = 1.0

    @property
    def seen(self) -> bool:
        """Whether the target was in sight in the last frame."""
        return self.result.state == TrackState.TRACKING


def first_state(appearance: TargetMemory) -> TrackerState:
    """Return the state of a target that has just been learned."""
    box = appearance.box
    result = TrackResult(
        box, 1.0, TrackState.TRACKING, box.corners, (0.0, 0.0), 0.0, Indicators(), VehicleClass()
    )
    return TrackerState(appearance, result, appearance.patch, appearance, appearance)
