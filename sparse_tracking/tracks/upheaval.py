"""Carrying a target over a change of the whole picture.

A zoom or a new resolution only moves its box. After a flip, a new polarity, palette or contrast,
or a change of focus, it is learned again from its portrait, repainted as the camera now would.
"""

import dataclasses
import math

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, finite
from sparse_tracking.tracks.glance import Glance, is_negative
from sparse_tracking.tracks.portrait import Portrait, find_tone, refocused
from sparse_tracking.tracks.probation import Standing
from sparse_tracking.tracks.pursuit import Pursuit
from sparse_tracking.tracks.realign import Alignment, Turn
from sparse_tracking.tracks.sighting import Belief, Eye

_WELL_ALIGNED = 0.55  # With a worse fit, colours differ because they are of different things.
_STILL = 0.015  # A picture that shifts by more than this share of its width may be blurred by that.


def reframed(eye: Eye, pursuit: Pursuit, alignment: Alignment) -> Pursuit:
    """Return the pursuit with its boxes and velocities in the pixels of the new picture."""

    def carried(belief: Belief) -> Belief:
        box, memory = alignment.box(belief.box), belief.memory
        velocity, course = map(alignment.velocity, (memory.velocity, memory.course))
        memory = memory._replace(boxes=(box,), velocity=velocity, course=course)
        return Belief(eye.model.move(belief.learned, box), memory)

    standing, last = pursuit.standing, pursuit.result
    box, velocity = alignment.box(last.box), alignment.velocity(last.velocity)
    return pursuit._replace(
        belief=carried(pursuit.belief),
        standing=standing._replace(judge=carried(standing.judge), heir=carried(standing.heir)),
        result=dataclasses.replace(last, box=box, corners=box.corners, velocity=velocity),
    )


def repainted(
    portrait: Portrait, before: Glance, now: Glance, alignment: Alignment
) -> Portrait | None:
    """Return the portrait in the new picture's turn and tones; None if those are the same."""
    tone = find_tone(before, now, alignment) if alignment.fit >= _WELL_ALIGNED else None
    if tone is None and alignment.turn == Turn() and is_negative(before, now):
        tone = _negative
    if tone is None and alignment.turn == Turn():
        return None
    portrait = portrait.turned(alignment.turn)
    return portrait if tone is None else portrait._replace(pixels=tone(finite(portrait.pixels)))


def _negative(pixels: Floats) -> Floats:
    return pixels.max() + pixels.min() - pixels


def out_of_focus(eye: Eye, portrait: Portrait, box: Box, alignment: Alignment) -> Portrait | None:
    """Return the portrait to know the target by, if the picture's sharpness has changed."""
    shaken = math.hypot(*alignment.shift) > _STILL * alignment.shape[1]
    return None if shaken and not alignment.reframed else refocused(portrait, eye.image, box)


def relearned(eye: Eye, pursuit: Pursuit, portrait: Portrait) -> Pursuit:
    """Return the pursuit with the same place and motion, and the look of `portrait`."""
    fresh, past = eye._replace(image=portrait.pixels).learn(portrait.box), pursuit.belief.memory
    memory = past._replace(look=fresh.memory.look, tint=fresh.memory.tint)
    belief = Belief(eye.model.move(fresh.learned, pursuit.belief.box), memory)
    return pursuit._replace(
        belief=belief,
        standing=Standing(belief, belief),
        clear_look=fresh.memory.look,
        neighbours=None,
    )
