"""Whether a candidate is the target, when nothing has followed the target there."""

import math

from sparse_tracking.imaging.boxes import pair_overlap, share_inside
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracks.coasting import ahead, is_apart, off_course
from sparse_tracking.tracks.probation import CONVINCING
from sparse_tracking.tracks.pursuit import Pursuit
from sparse_tracking.tracks.sighting import Sighting

_CREDIT = 0.15  # So much less is needed on its way after a blank, or if it leads every neighbour.
_ON_COURSE = 0.7  # In sizes, from the way that the target would go.
_INSIDE = 0.85  # The share of a box that must be in the image for a fair match to count.
_SAME_PLACE = 0.3  # The overlap of two boxes in one place.
_ASTRAY = 0.04  # Further off, where there are more things to mistake, the bar is this much higher.
_UNCOVERED = 0.25  # A return shows as a match better by this than that of what hid the target.
_NO_TRACE = 0.1  # What stood in its place matched less than this; a half-hidden target does more.
_SHRINKAGE = 0.05  # The bar rises by the logarithm of an unforeseen loss of size, less this,
_CERTAIN = 0.97  # up to here: what is further off, as the next in line is, looks smaller.
_WAKE = 0.5  # A place so many sizes short of the target's foreseen way is behind it.
_LONGEST_WAY = 2.0  # In sizes; beyond that the target may well have slowed.

# These compare a candidate's correlations with the target and with its neighbours, as they were.
_TRACED = 0.05  # Two that differ by less than this are alike.
_NEIGHBOUR = 0.8  # A candidate that correlates so well with a neighbour is that one,
_LIKER = (0.02, 0.04)  # if it does by this much less with the target: off the way, and on it.
_RIVAL = 0.7  # Even this like one, off the way it must be convincing;
_UNTRACED = 0.15  # as must any that is more like a neighbour than the target by this; twice on it.
_FAINT = 0.5  # But on the way too, if it is hardly like the target at all.
_KIN = 0.6  # Under this, nothing near the target was like it, so it is not the next in line.
_OUTLINED = 0.6  # One that is so like the target in its old surroundings,
_LEAD = 0.1  # and by this much more than like any neighbour, shows that the scene is the same.
_FOLLOWER = 0.2  # Behind the target, or against a held box, it must lead such a rival by this.


def admits(pursuit: Pursuit, sighting: Sighting, image: Image, bar: float) -> bool:
    """Say whether `sighting`, in `image`, is the target. `bar` is the usual least recognition."""
    seen, recognition = sighting.observation, sighting.recognition
    if seen.chance is None or recognition < bar - _CREDIT:
        return recognition >= bar
    latest, last = pursuit.belief.memory, pursuit.belief.box
    on_latest, on_earlier = (
        off_course(memory, seen.box, pursuit.unseen_frames, max(latest.frames - memory.frames, 0))
        < _ON_COURSE
        for memory in (latest, pursuit.standing.judge.memory)
    )
    on_course = on_latest or on_earlier
    foreseen = ahead(latest, pursuit.unseen_frames, latest.course)
    way, come = (math.dist(box.centre, last.centre) / last.size for box in (foreseen, seen.box))
    behind = min(way, _LONGEST_WAY) - come > _WAKE
    least = bar + _ASTRAY * (not on_course)
    if on_course and pursuit.cover < _NO_TRACE:
        least = bar - _CREDIT
    # Most fair matches are wrong in another scene, astray after a loss that began in doubt, and
    # in the place that a moving target has left to the next one.
    left_behind = (behind or not on_latest) and pair_overlap(seen.box, last) > _SAME_PLACE
    astray = not on_course and pursuit.standing.on_probation
    neighbours = pursuit.neighbours
    origin = None if neighbours is None else neighbours.trace(image, seen.box, last.size)
    # A fast camera changes the picture as much as a cut does, but it keeps the target's outline.
    outlined = origin is not None and origin.target > max(origin.other + _LEAD, _OUTLINED)
    left_behind &= origin is None or origin.other > _KIN
    elsewhere = pursuit.elsewhere and not (outlined and on_course)
    unlikely = elsewhere or (not pursuit.seen and (astray or left_behind))
    # The image's border, repeated, matches much.
    unlikely |= share_inside(seen.box, image.shape) < _INSIDE
    # What has been glimpsed all along, and matches no better now, has not come back.
    glimpsed = not pursuit.seen and not is_apart(seen.box, pursuit.result.box)
    unlikely |= glimpsed and seen.match < pursuit.cover + _UNCOVERED
    if unlikely and recognition < (least := max(bar, CONVINCING)):
        return False
    if origin is not None:
        target, other = origin
        rival = pair_overlap(seen.box, pursuit.result.box) <= _SAME_PLACE
        contested = rival and pursuit.standing.on_probation if pursuit.seen else behind
        if contested and other > max(target - _FOLLOWER, _KIN if pursuit.seen else _RIVAL):
            return False
        beyond_doubt = on_course and recognition >= _CERTAIN
        if other > max(target + _LIKER[on_course], _NEIGHBOUR) and not beyond_doubt:
            return False
        unclear = other > target + _UNTRACED or other > max(target - _TRACED, _RIVAL)
        untraced = other > target + (1 if target < _FAINT else 2) * _UNTRACED
        if (unclear and not on_course) or untraced:
            least = max(least, CONVINCING)
        elif target > other + _TRACED and not unlikely:
            least = bar - _CREDIT
    shrinkage = math.log(foreseen.size / seen.box.size) - _SHRINKAGE
    if shrinkage > 0 and not pursuit.seen:
        least = max(least, min(max(least, bar) + shrinkage, _CERTAIN))
    return recognition >= least
