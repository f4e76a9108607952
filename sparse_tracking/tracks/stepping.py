"""What a tracker does with each frame, as functions from one immutable state to the next."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box, pair_overlap, share_inside
from sparse_tracking.tracks import coasting, confidence
from sparse_tracking.tracks.admission import admits
from sparse_tracking.tracks.confidence import ConfidenceSettings
from sparse_tracking.tracks.neighbours import survey
from sparse_tracking.tracks.probation import SUSPECT, Standing, after_return
from sparse_tracking.tracks.pursuit import Pursuit
from sparse_tracking.tracks.result import DOUBTFUL, TrackResult, TrackState
from sparse_tracking.tracks.sighting import CHANGED, Belief, Eye, Sighting
from sparse_tracking.tracks.tint import Tint, tint_in

CLEAR_CONFIDENCE = 0.6
"""A sighting is clear from this confidence, with at most `_CLEAR_OCCLUSION` of it hidden."""

_CLEAR_OCCLUSION = 0.3
_BLIND_FRAMES = 5  # After so many with no trace of it, its place no longer vouches for a match.
_FRESH_FRAMES = 15  # Nor after so many in all: scenery can be glimpsed for ever.
_FAMILIAR = 0.6  # Nor does it ever for a match that is recognised less: scenery's often is.
_GLIMPSED_PATIENCE = 3  # A target that is glimpsed coasts this many times as long.
_COASTS_INSIDE = 0.25  # A prediction with less than this share in the image has left it.
_GAP = 2.0  # An interval of more than this many times the usual is a gap.
_PACE_RATE = 0.3  # An interval's share in the usual one.
_BETTER = 0.05  # The gain in match for which a place other than the expected one is taken.
_SAME_PLACE = 0.3  # Boxes that overlap by this much are on one thing.
_SURVEY_EVERY = 16  # Frames between pictures of its neighbours.
_TINT_EVERY = 4  # Frames between looks at its colours,
_TINT_RATE = 0.25  # and a look's share in the usual ones.
_COVER_RATE = 0.1  # A frame's share in the match of what hides the target.
_EAGER_FRAMES = 60  # So long a lost target is looked for in every frame,
_IDLE_EVERY = 4  # and then in one of so many.


class Step(NamedTuple):
    """One frame's work.

    Attributes:
        eye: The model and the frame.
        limits: When a track changes state.
        ticks: Frame periods since the last picture.
    """

    eye: Eye
    limits: ConfidenceSettings
    ticks: int = 1

    def led(self, pursuit: Pursuit, expected: Box) -> Pursuit:
        """Look only around `expected`, for a caller that knows better where the target is."""
        sighting = self.eye.look_at(pursuit.belief, expected)
        if sighting.confidence < self.limits.lose:
            return self.missed(pursuit, sighting)
        # The caller's box says nothing of the way there, and the one last seen does.
        memory = pursuit.belief.memory._replace(boxes=(pursuit.belief.box,))
        sighting = sighting._replace(belief=Belief(sighting.belief.learned, memory))
        return self._found(pursuit, sighting)

    def follow(self, pursuit: Pursuit, jolts: Sequence[Box] = ()) -> Pursuit:
        """Follow a target that was seen in the last picture.

        Args:
            pursuit: As it was there.
            jolts: Where else it may be, after an abrupt change of the picture.
        """
        belief, ticks = pursuit.belief, self.ticks
        pace = pursuit.pace if belief.memory.frames else ticks
        gap = ticks > _GAP * pace
        pursuit = pursuit._replace(pace=pace + _PACE_RATE * (min(ticks, 2 * _GAP * pace) - pace))
        ahead = coasting.ahead(belief.memory, ticks)
        sighting = self.eye.follow(belief, belief.box if gap else ahead)
        haunts = coasting.haunts(belief.memory) if sighting.confidence < DOUBTFUL else []
        if gap or jolts or haunts or sighting.confidence < self.limits.regain:
            places = [ahead, *jolts] if gap or jolts else [sighting.box]
            other = self.eye.examine(belief, [*places, *haunts], ticks)
            if other.observation.match > sighting.observation.match + _BETTER:
                sighting = other
        if sighting.confidence < self.limits.lose:
            return self.missed(pursuit, sighting)
        if pursuit.elsewhere and not self._admits(pursuit, sighting):
            return self.missed(pursuit, sighting._replace(confidence=0.0))
        if gap and not pursuit.standing.on_probation:
            pursuit = pursuit._replace(standing=after_return(belief, sighting.recognition))
        return self._reviewed(pursuit, sighting)

    def seek(self, pursuit: Pursuit, jolts: Sequence[Box] = (), *, alone: bool = True) -> Pursuit:
        """Look for an unseen target. A tracker that is `alone` also looks around."""
        limits, absence = self.limits, pursuit.unseen_frames + self.ticks
        lost = pursuit.result.state == TrackState.LOST
        if lost and not jolts and absence > _EAGER_FRAMES and absence % _IDLE_EVERY:
            return self.missed(pursuit, None)
        glimpse = None
        if not lost or not alone or pursuit.turn % _IDLE_EVERY == 0:
            expected = coasting.predicted(pursuit.result, self.ticks)
            glimpse = self.eye.look_at(pursuit.belief, expected, absence)
            # The longer there has been no trace of it, the likelier a fair match is another thing.
            blind = min(pursuit.blind_frames / _BLIND_FRAMES, 1.0)
            sure = glimpse.confidence + blind * (glimpse.recognition - glimpse.confidence)
            fresh = sure >= limits.regain + blind * (limits.recognise - limits.regain)
            fresh &= glimpse.observation.chance is None or glimpse.recognition >= _FAMILIAR
            fresh &= absence <= _FRESH_FRAMES
            if (fresh and blind < 1 and not pursuit.elsewhere) or self._admits(pursuit, glimpse):
                standing = pursuit.standing
                if not standing.on_probation:
                    standing = after_return(pursuit.belief, glimpse.recognition)
                return self._returned(pursuit._replace(standing=standing), glimpse)
        if alone:
            pursuit = pursuit._replace(turn=pursuit.turn + 1)
            standing = pursuit.standing
            latest = standing.judge if standing.resumed else pursuit.belief
            likely = coasting.likely_places(latest.memory, standing.heir.memory, absence)
            places = coasting.places_to_look(likely, latest.box, pursuit.result.box, pursuit.turn)
            jolts = [*jolts, *likely[:2]] if jolts else jolts
            if absence <= _BLIND_FRAMES:
                places += coasting.haunts(pursuit.belief.memory)
            if (found := self.offer(pursuit, [*places, *jolts])) is not None:
                return found
        return self.missed(pursuit, glimpse)

    def offer(self, pursuit: Pursuit, places: Sequence[Box]) -> Pursuit | None:
        """Go on from the best of `places` if the target is recognised there."""
        standing, absence = pursuit.standing, pursuit.unseen_frames + self.ticks
        judges = [standing.judge] if standing.on_probation else [pursuit.belief]
        if standing.on_probation and not standing.resumed and not pursuit.seen:
            judges.append(pursuit.belief)  # It may have changed, and not drifted.
        for judge in judges:
            sighting = self.eye.examine(judge, places, CHANGED if pursuit.seen else absence)
            if not self._admits(pursuit, sighting):
                continue
            if pursuit.seen and standing.on_probation:
                if pair_overlap(sighting.box, pursuit.result.box) > _SAME_PLACE:
                    return self._returned(pursuit, self.eye.look_at(pursuit.belief, sighting.box))
                if not standing.yields_to(sighting.recognition):
                    continue
            return self._switched(pursuit, judge, sighting)
        return None

    def missed(self, pursuit: Pursuit, glimpse: Sighting | None) -> Pursuit:
        """Return the pursuit after a frame in which the target was at most glimpsed."""
        last, limits = pursuit.result, self.limits
        if glimpse is None:
            sure, glimpsed = 0.0, last.box
        else:
            foreseen = coasting.ahead(pursuit.belief.memory, pursuit.unseen_frames)
            sure, glimpsed = glimpse.confidence, coasting.sized_like(glimpse.box, foreseen)
            hidden = glimpse.observation.occluded_share
            last = dataclasses.replace(last, occluded_share=hidden, indicators=glimpse.indicators)
        trust = min(sure / limits.steer, 1.0)
        course = pursuit.belief.memory.course
        box, velocity = coasting.coast(last, course, glimpsed, trust, self.ticks)
        waited = max(pursuit.blind_frames, pursuit.unseen_frames / _GLIMPSED_PATIENCE)
        coasts = (
            waited < limits.coast_frames
            and last.state != TrackState.LOST
            and share_inside(box, self.eye.image.shape) > _COASTS_INSIDE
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
        cover = pursuit.cover
        if glimpse is not None:
            rate = max(_COVER_RATE, 1 / (pursuit.unseen_frames + 1))
            cover += rate * (glimpse.observation.match - cover)
        blindness = max(1 - sure / max(limits.lose, 1e-6), 0.0)
        return pursuit._replace(
            result=result,
            sighting=None,
            cover=cover,
            unseen_frames=pursuit.unseen_frames + self.ticks,
            blind_frames=pursuit.blind_frames + blindness * self.ticks,
        )

    def _reviewed(self, pursuit: Pursuit, sighting: Sighting) -> Pursuit:
        """Believe a sighting, unless what the track knew earlier speaks against it."""
        standing = pursuit.standing
        if sighting.observation.chance is None and not standing.on_probation:
            return self._found(pursuit, sighting)
        tint = self._tint_of(sighting)
        if not standing.on_probation and _is_suspect(pursuit, sighting, tint):
            standing = standing.suspected()
        if not standing.on_probation and pursuit.belief.memory.frames % _SURVEY_EVERY == 0:
            pursuit = pursuit._replace(neighbours=survey(self.eye.image, sighting.box))
        if standing.look_is_due and not standing.on_probation and not standing.judge.memory.frames:
            standing = Standing(pursuit.belief, pursuit.belief)  # One picture makes a poor judge.
        if standing.look_is_due:
            place, judge = sighting.box, standing.judge
            if standing.looks_around:
                pursuit = pursuit._replace(turn=pursuit.turn + 1)
                place = coasting.place_to_doubt(place, judge.box, pursuit.turn)
            verdict = self.eye.look_at(judge, place, CHANGED)
            if standing.has_slipped(sighting.box, verdict.box, verdict.recognition):
                return self._switched(pursuit, judge, verdict)
            if pair_overlap(verdict.box, sighting.box) > _SAME_PLACE:
                standing = standing.audited(verdict.recognition, pursuit.belief)
            elif _outdoes(verdict, sighting, standing) and self._admits(pursuit, verdict):
                return self._switched(pursuit, judge, verdict)
            elif not standing.looks_around:
                # The judge prefers another place, and so knows this one no better than that.
                standing = standing.audited(
                    min(verdict.recognition, standing.score), pursuit.belief
                )
            if standing.disowned:
                undone = pursuit._replace(belief=judge, standing=Standing(judge, judge))
                return self.missed(undone._replace(blind_frames=_BLIND_FRAMES), None)
        standing = standing._replace(frames=standing.frames + 1)
        return self._found(pursuit._replace(standing=standing), sighting, tint)

    def _tint_of(self, sighting: Sighting) -> Tint | None:
        """Return the colours in a sighting, if a look at them is due."""
        due = sighting.belief.memory.frames % _TINT_EVERY == _TINT_EVERY - 1
        judged = sighting.observation.chance is not None
        return tint_in(self.eye.image, sighting.box) if due and judged else None

    def _admits(self, pursuit: Pursuit, sighting: Sighting) -> bool:
        return admits(pursuit, sighting, self.eye.image, self.limits.recognise)

    def _switched(self, pursuit: Pursuit, judge: Belief, sighting: Sighting) -> Pursuit:
        standing = after_return(judge, sighting.recognition)
        return self._returned(pursuit._replace(standing=standing), sighting)

    def _returned(self, pursuit: Pursuit, sighting: Sighting) -> Pursuit:
        """Believe a sighting that does not follow on from the last."""
        memory = confidence.reconciled(sighting.belief.memory, sighting.observation)
        sure = max(sighting.confidence, sighting.recognition)
        belief = Belief(sighting.belief.learned, memory)
        return self._found(pursuit, sighting._replace(belief=belief, confidence=sure))

    def _found(self, pursuit: Pursuit, sighting: Sighting, tint: Tint | None = None) -> Pursuit:
        seen, standing = sighting.observation, pursuit.standing
        memory = confidence.remember(sighting.belief.memory, seen, sighting.look, self.ticks)
        if tint := tint or self._tint_of(sighting):
            memory = memory._replace(tint=memory.tint.towards(tint, _TINT_RATE))
        clear = (
            sighting.confidence >= CLEAR_CONFIDENCE
            and seen.occluded_share <= _CLEAR_OCCLUSION
            and not standing.resumed
        )
        look = memory.look if clear else pursuit.clear_look
        result = TrackResult(
            box=seen.box,
            confidence=standing.limited(sighting.confidence, self.limits.lose),
            state=TrackState.TRACKING,
            corners=seen.corners,
            velocity=memory.velocity,
            occluded_share=seen.occluded_share,
            indicators=sighting.indicators,
            vehicle_class=pursuit.result.vehicle_class,
        )
        return Pursuit(
            Belief(sighting.belief.learned, memory),
            standing,
            result,
            standing.judge.memory.look if standing.on_probation else look,
            sighting if clear else None,
            pursuit.pace,
            turn=pursuit.turn if standing.on_probation else 0,
            neighbours=pursuit.neighbours,
        )


def _is_suspect(pursuit: Pursuit, sighting: Sighting, tint: Tint | None) -> bool:
    """Say whether the match or the colours have changed too much to wait for an audit."""
    if confidence.has_sunk(pursuit.belief.memory, sighting.observation):
        return True
    return tint is not None and pursuit.standing.judge.memory.tint.worth(tint) < SUSPECT


def _outdoes(rival: Sighting, held: Sighting, standing: Standing) -> bool:
    if standing.on_probation:
        return standing.yields_to(rival.recognition)
    return rival.observation.match > held.observation.match + _BETTER
