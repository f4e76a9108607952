"""Re-detection: searching for a target that is not in sight, and verifying what is proposed."""

from collections.abc import Sequence

from sparse_tracking.imaging.boxes import Box, pair_overlap
from sparse_tracking.tracking.result import TrackState
from sparse_tracking.tracking.single import drift, motion, reid, update
from sparse_tracking.tracking.single.measurement import LONG_ABSENCE, Step
from sparse_tracking.tracking.single.state import Measurement, TrackerState
from sparse_tracking.tracking.single.update import BLIND_FRAMES

_RECENT_FRAMES = 15  # After a longer absence, a candidate must pass the gate. Tuned on SOT.
_LEAST_SCORE = 0.6  # So must a candidate with a lower re-identification score. Tuned on SOT.
_EAGER_FRAMES = 60  # For so many frames a lost target is searched for in each. Tuned on SOT.
_IDLE_EVERY = 4  # After that, only one frame in so many is searched. Tuned on SOT.


def redetect(step: Step, state: TrackerState, also: Sequence[Box] = ()) -> TrackerState:
    """Search for an unseen target at its prediction, along its path, and `also` elsewhere."""
    if not also and is_idle(step, state):
        return update.miss(step, state, None)
    absence, weak = state.unseen_frames + step.ticks, None
    if state.result.state != TrackState.LOST or state.search_turn % _IDLE_EVERY == 0:
        expected = motion.predicted(state.result, step.ticks)
        weak = step.measure(state.appearance, expected, absence, jump=True)
        if (back := regained(step, state, weak)) is not None:
            return back
    state = state._replace(search_turn=state.search_turn + 1)
    latest = state.reference if state.resumed else state.appearance
    likely = motion.likely_places(latest, state.next_reference, absence)
    places = motion.places_to_search(likely, latest.box, state.result.box, state.search_turn)
    if absence <= BLIND_FRAMES:
        places += motion.turning_points(state.appearance)
    if also:
        places += [*also, *likely[:2]]
    return verify(step, state, places) or update.miss(step, state, weak)


def is_idle(step: Step, state: TrackerState) -> bool:
    """Say whether the target has been lost for so long that this frame is not searched."""
    absence, lost = state.unseen_frames + step.ticks, state.result.state == TrackState.LOST
    return lost and absence > _EAGER_FRAMES and absence % _IDLE_EVERY != 0


def regained(step: Step, state: TrackerState, found: Measurement) -> TrackerState | None:
    """Go on from a measurement at an unseen target's prediction, if that is the target."""
    if not (_continues(step, state, found) or reid.accepts(step, state, found)):
        return None
    return update.resume(step, drift.after_regaining(state, found.reid_score), found)


def verify(step: Step, state: TrackerState, places: Sequence[Box]) -> TrackerState | None:
    """Go on from the best of `places` if the target is re-identified there."""
    absence = LONG_ABSENCE if state.seen else state.unseen_frames + step.ticks
    snapshots = [state.reference if state.unverified else state.appearance]
    if state.unverified and not state.resumed and not state.seen:
        snapshots.append(state.appearance)  # The target may really have changed.
    for snapshot in snapshots:
        found = step.search(snapshot, places, absence)
        if not reid.accepts(step, state, found):
            continue
        if state.seen and state.unverified:
            if pair_overlap(found.box, state.result.box) > reid.SAME_PLACE_IOU:
                found = step.measure(state.appearance, found.box, jump=True)
                return update.resume(step, state, found)
            if not drift.yields_to(state, found):
                continue
        return update.switch(step, state, snapshot, found)
    return None


def _continues(step: Step, state: TrackerState, found: Measurement) -> bool:
    """Say whether a target that has only just gone is back, with no need of the gate."""
    # The longer nothing has matched, the more the decision rests on appearance alone.
    limits, blind = step.limits, state.blind_frames / BLIND_FRAMES
    sure = found.confidence + blind * (found.reid_score - found.confidence)
    return (
        blind < 1
        and not state.scene_cut
        and state.unseen_frames + step.ticks <= _RECENT_FRAMES
        and sure >= limits.regain + blind * (limits.recognise - limits.regain)
        and (found.observation.chance is None or found.reid_score >= _LEAST_SCORE)
    )
