"""What has happened to the picture since the last frame, and what that means for the target."""

from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracks import coasting, upheaval
from sparse_tracking.tracks.glance import (
    Glance,
    Spot,
    change_between,
    glance_at,
    is_negative,
    repeats,
    spot_of,
)
from sparse_tracking.tracks.overlay import Overlay
from sparse_tracking.tracks.portrait import Portrait, is_refocused, portray
from sparse_tracking.tracks.pursuit import Pursuit
from sparse_tracking.tracks.realign import Alignment, align, stretched
from sparse_tracking.tracks.sighting import CHANGED
from sparse_tracking.tracks.stepping import CLEAR_CONFIDENCE, Step

_PORTRAIT_EVERY = 8  # Frames in which a target changes too little to need a new portrait.
_FALL = 0.25  # A fall in confidence by this much in one frame may be the camera's doing.
_UNMOVED = 0.85  # No zoom, flip or new palette leaves this share of the usual match.
_WORTH_LEARNING = 0.1  # A gain in the match indicator that repays the loss of all that was learned.
_WORTH_FORGETTING = 0.3  # The same in recognition, for a picture that has had marks painted over.
_DROPPED = (4, 10)  # After a jolt, so many frames may have been dropped without a stamp to say so.
_UNLIKE = 0.4  # The change of a picture that shows another scene, if no alignment explains it.
_SWIFT = (2.0, 0.7)  # For a fast camera it is so many times the usual change, up to this.


class Lookout(NamedTuple):
    """What is kept of earlier frames.

    Attributes:
        glance: At the last new picture.
        spot: Of the target's box there.
        home: At the last picture of the scene that the target is in.
        portrait: The target, lately.
        overlay: What is fixed to the picture.
        portrait_age: In pictures.
        held: Frame periods for which the last picture has been repeated.
    """

    glance: Glance
    spot: Spot
    home: Glance
    portrait: Portrait
    overlay: Overlay = Overlay()
    portrait_age: int = 0
    held: int = 0


def post(image: Image, box: Box) -> Lookout:
    """Return the lookout of a first frame."""
    glance = glance_at(image)
    overlay = Overlay().around(image, box)
    return Lookout(glance, spot_of(image, box), glance, portray(image, box), overlay)


def advance(lookout: Lookout, pursuit: Pursuit, step: Step) -> tuple[Lookout, Pursuit]:
    """Take the next frame, for a tracker that has nothing but the frames to go by."""
    image = step.eye.image
    now = glance_at(image, lookout.glance)
    if repeats(image, now, lookout.glance, lookout.spot):
        if pursuit.seen:
            return lookout._replace(held=lookout.held + step.ticks), pursuit._replace(sighting=None)
        return lookout, step.missed(pursuit, None)
    step, unlike = step._replace(ticks=step.ticks + lookout.held), _unlike(lookout)
    if pursuit.elsewhere and not now.flat and change_between(lookout.home, now) < unlike:
        pursuit = pursuit._replace(elsewhere=False)
    if now.abrupt and (now.change > unlike or not pursuit.seen):
        lookout, pursuit, step, after = _after_upheaval(lookout, pursuit, step, now)
    else:
        given = lookout, pursuit, step
        lookout, pursuit, step = _without_overlay(*given)
        after, other = step.follow(pursuit) if pursuit.seen else step.seek(pursuit), None
        jolted = now.abrupt or (now.change > unlike and pursuit.seen)
        if jolted and not _has_held(pursuit, after):
            other = _after_upheaval(*given, now)
        elif _has_fallen(pursuit, after):
            other = _after_upheaval(lookout, pursuit, step, now, after)
        # Two thumbnails may fit a flip or a palette by chance, so the target has the last word.
        if other is not None and (other[1].belief is pursuit.belief or _beats(other[-1], after)):
            lookout, pursuit, step, after = other
        elif lookout.home is lookout.glance:
            lookout = lookout._replace(home=now)
    return _noted(lookout, after, image, step.eye.image, now), after


def advance_led(
    lookout: Lookout, pursuit: Pursuit, step: Step, expected: Box | None, now: Glance | None
) -> tuple[Lookout, Pursuit]:
    """Take the next frame, for a tracker that a detector corrects: it only looks where it is told.

    Only when that fails is the whole picture compared. `now` is the caller's glance at it, if any.
    """
    image = step.eye.image
    lookout, pursuit = fitted(lookout, pursuit, step)
    after = step.seek(pursuit, alone=False) if expected is None else step.led(pursuit, expected)
    now = glance_at(image) if now is None else now
    if pursuit.seen and not after.seen:
        now = now._replace(change=change_between(lookout.glance, now))
        if now.change > _unlike(lookout):
            lookout, _, _, after = _after_upheaval(lookout, pursuit, step, now, after)
    if after.seen and lookout.portrait_age >= 2 * _PORTRAIT_EVERY:
        return _noted(lookout, after, image, image, now), after
    home, age = now if after.seen else lookout.home, lookout.portrait_age + 1
    return lookout._replace(glance=now, home=home, portrait_age=age), after


def fitted(lookout: Lookout, pursuit: Pursuit, step: Step) -> tuple[Lookout, Pursuit]:
    """Return both in the pixels of a frame whose resolution may have changed."""
    image = step.eye.image
    if image.shape[:2] == lookout.glance.shape:
        return lookout, pursuit
    pursuit = upheaval.reframed(step.eye, pursuit, stretched(lookout.glance.shape, image.shape[:2]))
    return restarted(lookout._replace(overlay=Overlay()), image, pursuit.result.box), pursuit


def restarted(lookout: Lookout, image: Image, box: Box) -> Lookout:
    """Return the lookout of a target that goes on from `box` in a frame out of order."""
    glance = glance_at(image)._replace(usual_change=lookout.glance.usual_change)
    return lookout._replace(glance=glance, spot=spot_of(image, box), home=glance, held=0)


def _unlike(lookout: Lookout) -> float:
    """Return the change beyond which a picture may show another scene."""
    return min(max(_UNLIKE, _SWIFT[0] * lookout.glance.usual_change), _SWIFT[1])


def _has_held(before: Pursuit, after: Pursuit) -> bool:
    """Say whether the target was found as well as ever, so that the picture needs no explaining."""
    usual, sighting = before.belief.memory.match, after.sighting
    return sighting is not None and sighting.observation.match >= _UNMOVED * usual


def _beats(changed: Pursuit, plain: Pursuit) -> bool:
    """Say whether a change of the picture explains so much that it is worth learning anew."""
    gain = changed.result.indicators.match - plain.result.indicators.match
    return not plain.seen or (changed.seen and gain > _WORTH_LEARNING)


def _has_fallen(before: Pursuit, after: Pursuit) -> bool:
    was, sure = before.result.confidence, after.result.confidence
    return before.seen and (not after.seen or sure < was - _FALL) and was >= CLEAR_CONFIDENCE


def _without_overlay(
    lookout: Lookout, pursuit: Pursuit, step: Step
) -> tuple[Lookout, Pursuit, Step]:
    overlay, cleaned = lookout.overlay.after(step.eye.image)
    step = step._replace(eye=step.eye._replace(image=overlay.painted_over(step.eye.image)))
    lookout = lookout._replace(overlay=overlay)
    if cleaned is not None and pursuit.seen:
        portrait = Portrait(*cleaned)
        fresh = upheaval.relearned(step.eye, pursuit, portrait)
        new, old = (step.eye.look_at(p.belief, p.belief.box, CHANGED) for p in (fresh, pursuit))
        # What has learned little but the marks finds nothing without them.
        if new.recognition >= min(step.limits.recognise, old.recognition + _WORTH_FORGETTING):
            return lookout._replace(portrait=portrait), fresh, step
    return lookout, pursuit, step


def _after_upheaval(
    lookout: Lookout, pursuit: Pursuit, step: Step, now: Glance, plain: Pursuit | None = None
) -> tuple[Lookout, Pursuit, Step, Pursuit]:
    """Take a frame whose whole picture may have changed. `plain` is the outcome if it has not.

    Returns:
        The lookout, the pursuit before this frame and the step, in the new picture's terms; and
        the pursuit after this frame.
    """
    home, last = lookout.home, lookout.glance
    # While it is unseen, its own return elsewhere could pass for a zoom into that corner.
    found = None if now.flat or home.flat else align(home, now, off_centre=pursuit.seen)
    if found is None and is_negative(home, now):
        found = stretched(home.shape, now.shape)
    if not now.flat and min(now.change, change_between(home, now)) > _unlike(lookout):
        # A cut leads away from the target's scene, and the next one most likely back.
        pursuit = pursuit._replace(elsewhere=found is None and not pursuit.elsewhere)
    alignment = stretched(last.shape, now.shape)
    if found is not None and home.shape == last.shape:
        alignment = found
    if alignment.reframed:
        pursuit, plain = upheaval.reframed(step.eye, pursuit, alignment), None
        lookout = lookout._replace(overlay=Overlay(lookout.overlay.marks))
    if now.shape != last.shape or now.thumbnail.shape != last.thumbnail.shape:
        lookout = lookout._replace(overlay=Overlay())
    if found is not None:
        lookout = lookout._replace(home=now)
        if portrait := upheaval.repainted(lookout.portrait, home, now, found):
            pursuit, plain = upheaval.relearned(step.eye, pursuit, portrait), None
            lookout = lookout._replace(portrait=portrait)
    if plain is None:
        lookout, pursuit, step = _without_overlay(lookout, pursuit, step)
        jolts = _jolts(pursuit, alignment)
        plain = step.follow(pursuit, jolts) if pursuit.seen else step.seek(pursuit, jolts)
    if found is not None and _has_fallen(pursuit, plain) and is_refocused(home, now):
        portrait = upheaval.out_of_focus(step.eye, lookout.portrait, pursuit.result.box, found)
        if portrait is not None:
            fresh = upheaval.relearned(step.eye, pursuit, portrait)
            sighting = step.eye.examine(fresh.belief, [fresh.belief.box], CHANGED)
            if sighting.recognition >= step.limits.recognise:
                plain = step.follow(
                    upheaval.relearned(step.eye, pursuit, portray(step.eye.image, sighting.box))
                )
    return lookout, pursuit, step, plain


def _jolts(pursuit: Pursuit, alignment: Alignment) -> list[Box]:
    """Return where the target may be after the picture has jumped."""
    box = pursuit.result.box
    places = [box if alignment.reframed else alignment.box(box)]
    if pursuit.seen and not alignment.reframed:
        ahead = (coasting.ahead(pursuit.belief.memory, ticks) for ticks in _DROPPED)
        places += [place for place in ahead if coasting.is_apart(place, box)]
    return places


def _noted(lookout: Lookout, pursuit: Pursuit, image: Image, clean: Image, now: Glance) -> Lookout:
    """Return the lookout after a new picture. `clean` is that without its overlay."""
    box, portrait, age = pursuit.result.box, lookout.portrait, lookout.portrait_age + 1
    if age > _PORTRAIT_EVERY and pursuit.seen and pursuit.result.confidence >= CLEAR_CONFIDENCE:
        portrait, age = portray(clean, box), 0
    home = now if pursuit.seen else lookout.home
    overlay = lookout.overlay.around(image, box)
    return Lookout(now, spot_of(image, box), home, portrait, overlay, age)
