"""The re-identification gate: whether a candidate is the target that was lost.

`CHECKS` lists the reasons to refuse one. This module's logger gives each verdict at DEBUG.
"""

import functools
import logging
import math
from collections.abc import Callable

from sparse_tracking.imaging.boxes import pair_overlap, share_inside
from sparse_tracking.tracking.single import motion
from sparse_tracking.tracking.single.drift import CONVINCING
from sparse_tracking.tracking.single.measurement import Step
from sparse_tracking.tracking.single.state import Measurement, TrackerState

SAME_PLACE_IOU = 0.3  # Boxes with this IoU are on one thing. Tuned on SOT.
_CREDIT = 0.15  # The most by which good evidence lowers the threshold. Tuned on SOT.
_ON_PATH = 0.7  # A candidate within so many sizes of the predicted path is on it. Tuned on SOT.
_OFF_PATH_COST = 0.04  # Off the path, the threshold is this much higher. Tuned on SOT.
_INSIDE = 0.85  # A box with less inside the image matches too easily. Tuned on SOT.
_BLANK = 0.1  # An occluder that matches less is nothing like the target. Tuned on SOT.
_UNCOVERED = 0.25  # A candidate must match better than the occluder by this. Tuned on SOT.
_SHRINKAGE = 0.05  # A loss of log size beyond this is added to the threshold. Tuned on SOT.
_CERTAIN = 0.97  # No check asks for more of a candidate on the path. Tuned on SOT.
_BEHIND = 0.5  # A candidate so many sizes short of the prediction is behind it. Tuned on SOT.
_LONGEST_WAY = 2.0  # The most sizes that the target is assumed to have travelled. Tuned on SOT.

# These compare a candidate's correlations with the target and with the most similar distractor.
_ALIKE = 0.05  # Two correlations that differ by less count as equal. Tuned on SOT.
_DISTRACTOR = 0.8  # From this correlation, a candidate may be the distractor. Tuned on SOT.
_DISTRACTOR_LEAD = (0.02, 0.04)  # The lead that then refuses it: off path, on path. Tuned on SOT.
_RIVAL = 0.7  # From this correlation, the distractor is a rival. Tuned on SOT.
_SIMILAR = 0.6  # From this correlation, a distractor is similar. Tuned on SOT.
_AMBIGUOUS_LEAD = 0.15  # A distractor's lead that casts doubt; twice on the path. Tuned on SOT.
_FAINT = 0.5  # It is not doubled if the target correlates less than this. Tuned on SOT.
_SAME_SCENE = (0.6, 0.1)  # The target's correlation and lead that disprove a cut. Tuned on SOT.
_RIVAL_MARGIN = 0.2  # The lead that the target needs over a rival. Tuned on SOT.

_LOG = logging.getLogger(__name__)


class Candidate:
    """A measurement, compared with the target's predicted path and with the distractors."""

    def __init__(self, step: Step, state: TrackerState, found: Measurement) -> None:
        self.state, self.box, self.score = state, found.box, found.reid_score
        self.match, self.usual_threshold = found.observation.match, step.limits.recognise
        self.inside = share_inside(found.box, step.image.shape)
        past, absence = state.appearance, state.unseen_frames
        self.on_latest_path, on_reference_path = (
            motion.distance_from_path(one, found.box, absence, max(past.frames - one.frames, 0))
            < _ON_PATH
            for one in (past, state.reference)
        )
        self.on_path = self.on_latest_path or on_reference_path
        self.expected = motion.extrapolated(past, absence, past.mean_velocity)
        way, come = (
            math.dist(box.centre, past.box.centre) / past.box.size
            for box in (self.expected, found.box)
        )
        self.behind = min(way, _LONGEST_WAY) - come > _BEHIND
        self.as_target = self.as_distractor = 0.0
        if state.distractors is not None:
            correlations = state.distractors.correlate(step.image, found.box, past.box.size)
            self.as_target, self.as_distractor = correlations

    @functools.cached_property
    def threshold(self) -> float:
        """The score that it needs, before any loss of size is added."""
        usual = self.usual_threshold
        if any(doubt(self) for _, doubt in _DOUBTS) or _is_ambiguous(self):
            return max(usual, CONVINCING)
        uncovered = self.on_path and self.state.occluder_match < _BLANK
        if uncovered or self.as_target > self.as_distractor + _ALIKE:
            return usual - _CREDIT
        return usual + _OFF_PATH_COST * (not self.on_path)


def _is_in_another_scene(c: Candidate) -> bool:
    # A fast camera changes the picture as much as a cut does, but it keeps the target's outline.
    least, lead = _SAME_SCENE
    return c.state.scene_cut and not (
        c.on_path and c.as_target > max(c.as_distractor + lead, least)
    )


def _is_off_path_after_doubt(c: Candidate) -> bool:
    return not c.state.seen and c.state.unverified and not c.on_path


def _is_in_vacated_place(c: Candidate) -> bool:
    vacated = not c.state.seen and (c.behind or not c.on_latest_path)
    followed = c.state.distractors is None or c.as_distractor > _SIMILAR
    return vacated and followed and pair_overlap(c.box, c.state.appearance.box) > SAME_PLACE_IOU


def _is_like_occluder(c: Candidate) -> bool:
    measured_all_along = not c.state.seen and not motion.is_apart(c.box, c.state.result.box)
    return measured_all_along and c.match < c.state.occluder_match + _UNCOVERED


def _is_next_in_line(c: Candidate) -> bool:
    behind = not c.state.seen and c.behind
    return behind and c.as_distractor > max(c.as_target - _RIVAL_MARGIN, _RIVAL)


def _is_rival_of_held_box(c: Candidate) -> bool:
    held = c.state.seen and c.state.unverified
    rival = held and pair_overlap(c.box, c.state.result.box) <= SAME_PLACE_IOU
    return rival and c.as_distractor > max(c.as_target - _RIVAL_MARGIN, _SIMILAR)


def _is_distractor(c: Candidate) -> bool:
    leads = c.as_distractor > max(c.as_target + _DISTRACTOR_LEAD[c.on_path], _DISTRACTOR)
    return leads and not (c.on_path and c.score >= _CERTAIN)


def _is_ambiguous(c: Candidate) -> bool:
    target, other = c.as_target, c.as_distractor
    unclear = other > target + _AMBIGUOUS_LEAD or other > max(target - _ALIKE, _RIVAL)
    outdone = other > target + (1 if target < _FAINT else 2) * _AMBIGUOUS_LEAD
    return (unclear and not c.on_path) or outdone


def _is_too_small(c: Candidate) -> bool:
    """Ask more of a candidate that has shrunk, as it may be another vehicle further off."""
    if c.score >= CONVINCING and c.as_target > c.as_distractor + _ALIKE:
        return False
    shrinkage = math.log(c.expected.size / c.box.size) - _SHRINKAGE
    needed = min(max(c.threshold, c.usual_threshold) + shrinkage, _CERTAIN)
    return shrinkage > 0 and not c.state.seen and c.score < needed


Check = Callable[[Candidate], bool]


def _unless_convincing(doubt: Check) -> Check:
    return lambda c: c.score < CONVINCING and doubt(c)


_DOUBTS: tuple[tuple[str, Check], ...] = (
    ("in another scene", _is_in_another_scene),
    ("off the path of an unverified track", _is_off_path_after_doubt),
    ("in the place that the target has left", _is_in_vacated_place),
    ("partly outside the image", lambda c: c.inside < _INSIDE),
    ("no better than the occluder", _is_like_occluder),
)
CHECKS: tuple[tuple[str, Check], ...] = (
    *((reason, _unless_convincing(doubt)) for reason, doubt in _DOUBTS),
    ("the next in line", _is_next_in_line),
    ("a distractor beside the held box", _is_rival_of_held_box),
    ("more like a distractor", _is_distractor),
    ("as like a distractor", _unless_convincing(_is_ambiguous)),
    ("low score", lambda c: c.score < c.threshold),
    ("smaller than predicted", _is_too_small),
)


def refusal(step: Step, state: TrackerState, found: Measurement) -> str | None:
    """Return why `found` is not the target, or None if it is."""
    threshold = step.limits.recognise
    by_confidence = found.observation.chance is None
    if found.reid_score < threshold - (0.0 if by_confidence else _CREDIT):
        return "low score"
    candidate = Candidate(step, state, found)
    if by_confidence:  # The papers' models score most vehicles alike, so the picture decides.
        outdone = candidate.as_distractor > candidate.as_target + _DISTRACTOR_LEAD[0]
        return "more like a distractor" if outdone else None
    return next((reason for reason, refuses in CHECKS if refuses(candidate)), None)


def accepts(step: Step, state: TrackerState, found: Measurement) -> bool:
    """Say whether `found` passes the gate, and log the verdict."""
    reason = refusal(step, state, found)
    verdict = f"refused: {reason}" if reason else "accepted"
    text = "re-identification at %.0f,%.0f,%.0f,%.0f with score %.2f %s"
    _LOG.debug(text, *found.box, found.reid_score, verdict)
    return reason is None
