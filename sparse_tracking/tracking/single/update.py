"""Following a target that is in sight, as functions from one state to the next."""

import dataclasses
from collections.abc import Sequence

from sparse_tracking.detection.messages import DOUBTFUL
from sparse_tracking.imaging.boxes import Box, pair_overlap, share_inside
from sparse_tracking.tracking.result import TrackResult, TrackState
from sparse_tracking.tracking.single import confidence, drift, motion, reid
from sparse_tracking.tracking.single.colour import describe_colour
from sparse_tracking.tracking.single.distractors import map_distractors
from sparse_tracking.tracking.single.measurement import LONG_ABSENCE, Step
from sparse_tracking.tracking.single.reid import SAME_PLACE_IOU
from sparse_tracking.tracking.single.state import Measurement, TargetMemory, TrackerState

CLEAR_CONFIDENCE = 0.6  # A measurement is clear from this confidence. Tuned on SOT.
BLIND_FRAMES = 5  # After so many frames with no match, a return must pass the gate. Tuned on SOT.
_CLEAR_OCCLUSION = 0.3  # The largest occluded share of a clear measurement. Tuned on SOT.
_WEAK_PATIENCE = 3  # A weakly measured target coasts this many times as long. Tuned on SOT.
_COASTS_INSIDE = 0.25  # A prediction with less in the image has left it. Tuned on SOT.
_GAP = 2.0  # An interval of more than so many usual ones is a gap. Tuned on SOT.
_TICKS_RATE = 0.3  # Learning rate of the usual interval. Tuned on SOT.
_BETTER = 0.05  # The gain in match for which an unexpected place is taken. Tuned on SOT.
_DISTRACTORS_EVERY = 16  # Frames between maps of the surroundings. Tuned on SOT.
_COLOUR_EVERY = 4  # Frames between colour descriptors. Tuned on SOT.
_COLOUR_RATE = 0.25  # Their learning rate. Tuned on SOT.
_OCCLUDER_RATE = 0.1  # Learning rate of the occluder's match. Tuned on SOT.


def follow(step: Step, state: TrackerState, also: Sequence[Box] = ()) -> TrackerState:
    """Follow a target that was seen in the last picture. It may `also` have jumped elsewhere."""
    past, ticks = state.appearance, step.ticks
    usual = state.usual_ticks if past.frames else ticks
    gap = ticks > _GAP * usual
    state = state._replace(usual_ticks=usual + _TICKS_RATE * (min(ticks, 2 * _GAP * usual) - usual))
    ahead = motion.extrapolated(past, ticks)
    found = step.measure(past, past.box if gap else ahead)
    turns = motion.turning_points(past) if found.confidence < DOUBTFUL else []
    if gap or also or turns or found.confidence < step.limits.regain:
        places = [ahead, *also] if gap or also else [found.box]
        other = step.search(past, [*places, *turns], ticks)
        if other.observation.match > found.observation.match + _BETTER:
            found = other
    if found.confidence < step.limits.lose:
        return miss(step, state, found)
    if state.scene_cut and not reid.accepts(step, state, found):
        return miss(step, state, found._replace(confidence=0.0))
    return _accept_unless_drifted(step, state, found)


def miss(step: Step, state: TrackerState, weak: Measurement | None) -> TrackerState:
    """Return the state after a frame with at most a `weak` measurement: coasting, or lost."""
    last, limits, occluder_match = state.result, step.limits, state.occluder_match
    sure, guess = 0.0, last.box
    if weak is not None:
        expected = motion.extrapolated(state.appearance, state.unseen_frames)
        sure, guess = weak.confidence, motion.sized_like(weak.box, expected)
        hidden = weak.observation.occluded_share
        last = dataclasses.replace(last, occluded_share=hidden, indicators=weak.indicators)
        rate = max(_OCCLUDER_RATE, 1 / (state.unseen_frames + 1))
        occluder_match += rate * (weak.observation.match - occluder_match)
    gain = min(sure / limits.steer, 1.0)
    box, velocity = motion.coast(last, state.appearance.mean_velocity, guess, gain, step.ticks)
    coasts = (
        max(state.blind_frames, state.unseen_frames / _WEAK_PATIENCE) < limits.coast_frames
        and last.state != TrackState.LOST
        and share_inside(box, step.image.shape) > _COASTS_INSIDE
    )
    box = box if coasts else last.box
    result = dataclasses.replace(
        last,
        box=box,
        confidence=min(sure, limits.regain),
        state=TrackState.COASTING if coasts else TrackState.LOST,
        corners=box.corners,
        velocity=velocity if coasts else (0.0, 0.0),
    )
    blindness = max(1 - sure / max(limits.lose, 1e-6), 0.0)
    return state._replace(
        result=result,
        clear_measurement=None,
        occluder_match=occluder_match,
        unseen_frames=state.unseen_frames + step.ticks,
        blind_frames=state.blind_frames + blindness * step.ticks,
    )


def resume(step: Step, state: TrackerState, found: Measurement) -> TrackerState:
    """Accept a measurement that does not follow on from the last."""
    appearance = confidence.after_absence(found.appearance, found.observation)
    sure = max(found.confidence, found.reid_score)
    return accept(step, state, found._replace(appearance=appearance, confidence=sure))


def switch(step: Step, state: TrackerState, by: TargetMemory, found: Measurement) -> TrackerState:
    """Go on from what the snapshot `by` has re-identified, and check drift against that one."""
    return resume(step, drift.after_return(state, by, found.reid_score), found)


def _accept_unless_drifted(step: Step, before: TrackerState, found: Measurement) -> TrackerState:
    """Accept a measurement, unless a drift check corrects or refutes it."""
    past = before.appearance
    suspect = not before.unverified and confidence.matches_like_background(past, found.observation)
    if not (suspect or before.unverified) and past.frames % _DISTRACTORS_EVERY == 0:
        before = before._replace(distractors=map_distractors(step.image, found.box))
    if found.observation.chance is None and not before.unverified:
        return accept(step, drift.checked_by_picture(before, found), found)
    state = drift.suspected(before) if suspect else before
    if drift.check_is_due(state) and not state.unverified and not state.reference.frames:
        state = drift.with_reference(state, past)  # One picture makes a poor reference.
    if drift.check_is_due(state):
        place, reference, around = found.box, state.reference, drift.searches_around(state)
        if around:
            state = state._replace(search_turn=state.search_turn + 1)
            place = motion.alternative_place(place, reference.box, state.search_turn)
        check = step.measure(
            reference, place, LONG_ABSENCE, jump=True, like=None if around else found.appearance
        )
        if drift.has_slipped(state, found.box, check):
            return switch(step, state, reference, check)
        if pair_overlap(check.box, found.box) > SAME_PLACE_IOU:
            state = drift.checked(state, check.reid_score)
        elif _outscores(check, found, state) and reid.accepts(step, before, check):
            return switch(step, state, reference, check)
        elif not around:
            # The reference prefers another place, so it scores this one no better than that.
            state = drift.checked(state, min(check.reid_score, state.reference_score))
        if drift.is_refuted(state, found):
            undone = state._replace(appearance=reference, blind_frames=BLIND_FRAMES)
            return miss(step, drift.with_reference(undone, reference), None)
    return accept(step, state._replace(check_frames=state.check_frames + 1), found)


def _outscores(rival: Measurement, held: Measurement, state: TrackerState) -> bool:
    if state.unverified:
        return drift.yields_to(state, rival)
    return rival.observation.match > held.observation.match + _BETTER


def accept(step: Step, state: TrackerState, found: Measurement) -> TrackerState:
    """Take `found` for the target, and learn from it."""
    seen = found.observation
    appearance = confidence.updated(found.appearance, seen, found.patch, step.ticks)
    if seen.chance is not None and appearance.frames % _COLOUR_EVERY == 0:
        colour = describe_colour(step.image, seen.box)
        appearance = appearance._replace(colour=appearance.colour.towards(colour, _COLOUR_RATE))
    clear = found.confidence >= CLEAR_CONFIDENCE and seen.occluded_share <= _CLEAR_OCCLUSION
    clear = clear and not state.resumed
    patch = appearance.patch if clear else state.clear_patch
    result = TrackResult(
        box=seen.box,
        confidence=drift.capped(state, found.confidence, step.limits.lose),
        state=TrackState.TRACKING,
        corners=seen.corners,
        velocity=appearance.velocity,
        occluded_share=seen.occluded_share,
        indicators=found.indicators,
        vehicle_class=state.result.vehicle_class,
    )
    return state._replace(
        appearance=appearance,
        result=result,
        clear_patch=state.reference.patch if state.unverified else patch,
        clear_measurement=found if clear else None,
        unseen_frames=0,
        blind_frames=0.0,
        search_turn=state.search_turn if state.unverified else 0,
        scene_cut=False,
        occluder_match=1.0,
    )
