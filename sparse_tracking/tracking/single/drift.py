"""Drift checks. A model learns whatever its box is on, so an earlier snapshot must agree."""

from sparse_tracking.detection.messages import DOUBTFUL
from sparse_tracking.imaging.boxes import Box, intersection, pair_overlap
from sparse_tracking.tracking.single.confidence import correlation, matches_like_background
from sparse_tracking.tracking.single.motion import SAME_BOX_IOU
from sparse_tracking.tracking.single.state import Measurement, TargetMemory, TrackerState

CONVINCING = 0.9  # A re-identification score that needs no further check. Tuned on SOT.
SUSPECT = 0.5  # A check that scores less leaves the track unverified. Tuned on SOT.
_SOUND = 0.7  # A check that scores this verifies the track, and renews the reference. Tuned on SOT.
_CHECK_EVERY = 16  # Frames between the checks of a verified track. Tuned on SOT.
_SCORE_RATE = 0.4  # Learning rate of an unverified track's score. Tuned on SOT.
_CLOSE_FRAMES = 16  # For so many frames a resumed track is checked in each. Tuned on SOT.
_UNVERIFIED_EVERY = 5  # Frames between later checks. Odd: see `searches_around`. Tuned on SOT.
_REFUTED = 0.3  # A resumed track that soon scores less was a mistake. Tuned on SOT.
_PATIENCE = (60, 240)  # Frames until an unverified track is accepted anyway. Tuned on SOT.
_FAIR = 0.45  # With a lower score than this, the longer patience applies. Tuned on SOT.
_NESTED = 0.5  # Two boxes are nested if they share more of the smaller one. Tuned on SOT.
_SLIP_SCORE = 0.8  # From this score, the reference may put a slipped box back. Tuned on SOT.
_MARGIN = 0.2  # By how much another candidate must score better. Tuned on SOT.
_SURE_CORRELATION = 0.8  # A picture with this correlation scores 1. Tuned on SOT.


def check_is_due(state: TrackerState) -> bool:
    """Say whether the reference should measure in this frame."""
    frames = state.check_frames
    if not state.unverified:
        return frames % _CHECK_EVERY == _CHECK_EVERY - 1
    return (state.resumed and frames < _CLOSE_FRAMES) or frames % _UNVERIFIED_EVERY == 0


def searches_around(state: TrackerState) -> bool:
    """Say whether the check searches beside the box, as every other unverified one does."""
    return state.unverified and state.check_frames % 2 == 1


def is_refuted(state: TrackerState, found: Measurement) -> bool:
    """Say whether a track that has just been resumed is on something else, or hidden again.

    The match is compared with the reference's, because the usual match was lowered at the return.
    """
    if not state.resumed or state.check_frames >= _CLOSE_FRAMES:
        return False
    hidden = matches_like_background(state.reference, found.observation)
    return hidden or state.reference_score < _REFUTED


def yields_to(state: TrackerState, rival: Measurement) -> bool:
    """Say whether the reference's measurement of another place is clearly the better one."""
    return rival.reid_score > state.reference_score + _MARGIN


def has_slipped(state: TrackerState, held: Box, found: Measurement) -> bool:
    """Say whether the `held` box covers only a part of the `found` target, or far more."""
    sure = state.unverified and found.reid_score >= _SLIP_SCORE and yields_to(state, found)
    nested = float(intersection(held, found.box)) > _NESTED * min(held.size, found.box.size) ** 2
    return sure and nested and pair_overlap(held, found.box) < SAME_BOX_IOU


def capped(state: TrackerState, confidence: float, lose: float) -> float:
    """Return the confidence, limited by the reference's score while that casts doubt."""
    if not state.unverified and state.reference_score >= SUSPECT:
        return confidence
    return min(confidence, max(lose + (DOUBTFUL - lose) * state.reference_score, lose))


def with_reference(
    state: TrackerState, reference: TargetMemory, score: float = 1.0, *, unverified: bool = False
) -> TrackerState:
    """Start the checks afresh from `reference`."""
    return state._replace(
        reference=reference,
        next_reference=reference,
        reference_score=score,
        check_frames=0,
        unverified=unverified,
        resumed=False,
    )


def suspected(state: TrackerState, score: float = SUSPECT) -> TrackerState:
    """Return the state of a track that may have drifted."""
    return with_reference(state, state.reference, score, unverified=True)


def after_return(state: TrackerState, reference: TargetMemory, score: float) -> TrackerState:
    """Return the state of a track that `reference` has just re-identified with `score`."""
    doubted = score < CONVINCING
    return with_reference(state, reference, score, unverified=doubted)._replace(resumed=doubted)


def after_regaining(state: TrackerState, score: float) -> TrackerState:
    """Return the state of a track that its latest appearance has found again with `score`."""
    if not state.unverified:
        return after_return(state, state.appearance, score)
    if state.check_frames >= _CLOSE_FRAMES:
        return state  # The target may really have changed, so the reference must not refute it.
    # The doubt began as the target vanished, so the latest appearance has learned the occluder.
    return after_return(state, state.reference, max(state.reference_score, SUSPECT))


def checked(state: TrackerState, score: float) -> TrackerState:
    """Return the state after the reference has given `score` to what the box is on."""
    if not state.unverified:
        if score < SUSPECT:
            return suspected(state, score)
        if score >= _SOUND:
            state = with_reference(state, state.next_reference)
            state = state._replace(next_reference=state.appearance, check_frames=-1)
        return state._replace(reference_score=score)
    score = state.reference_score + _SCORE_RATE * (score - state.reference_score)
    if score >= (CONVINCING if state.resumed else _SOUND):
        verified = with_reference(state, state.reference, score)
        return verified._replace(next_reference=state.appearance)
    if state.check_frames >= _PATIENCE[score < _FAIR]:
        return with_reference(state, state.appearance)
    return state._replace(reference_score=score)


def checked_by_picture(state: TrackerState, found: Measurement) -> TrackerState:
    """Score the box by its correlation with the reference, which only limits the confidence.

    This serves the papers' models, whose match is as high on scenery that they have learned.
    """
    score = min(max(correlation(state.reference, found.patch) / _SURE_CORRELATION, 0.0), 1.0)
    if state.check_frames >= _PATIENCE[1]:
        return with_reference(state, state.appearance)
    if check_is_due(state) and score >= _SOUND:
        return with_reference(state, state.next_reference)._replace(next_reference=state.appearance)
    return state._replace(reference_score=score, check_frames=state.check_frames + 1)
