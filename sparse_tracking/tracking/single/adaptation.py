"""Carrying a target over a change of the whole picture.

A zoom or a new resolution only moves its box. After a flip, a new polarity, palette or contrast,
or a change of focus, it is learned again from its reference patch, as the camera would now show it.
"""

import dataclasses
from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracking.camera import change, photometric
from sparse_tracking.tracking.camera.change import BoxSamples, Signature
from sparse_tracking.tracking.camera.overlay import Overlay
from sparse_tracking.tracking.camera.photometric import ReferencePatch, cut_patch
from sparse_tracking.tracking.camera.registration import Registration, register, stretched
from sparse_tracking.tracking.single import drift, motion, update
from sparse_tracking.tracking.single.measurement import LONG_ABSENCE, Step
from sparse_tracking.tracking.single.redetection import redetect
from sparse_tracking.tracking.single.state import TargetMemory, TrackerState
from sparse_tracking.tracking.single.update import CLEAR_CONFIDENCE

PATCH_EVERY = 8  # Frames between reference patches. Tuned on SOT.
_FALL = 0.25  # After this fall in confidence, a camera change is looked for. Tuned on SOT.
_UNCHANGED = 0.85  # A match above this share of the usual rules out a change. Tuned on SOT.
_RELEARNING_GAIN = 0.1  # The gain in the match indicator that justifies relearning. Tuned on SOT.
_OVERLAY_GAIN = 0.3  # The gain in re-identification score that does, for an overlay. Tuned on SOT.
_DROPPED = (4, 10)  # Numbers of dropped frames that are tried when the picture jumps. Tuned on SOT.


class CameraState(NamedTuple):
    """What is kept of earlier frames, to detect and undo a change of the camera.

    Attributes:
        signature: That of the last frame that was not a repeat.
        scene: The signature of the last picture of the scene that the target is in.
        patch: A recent picture of the target, from which it can be learned again.
        samples: The target's box in that last frame, to detect a repeat.
        overlay: The crosshairs, text and stuck pixels near the target.
        patch_age: Frames since `patch` was cut, without repeats.
        repeated_ticks: Frame periods for which the last picture has been repeated.
    """

    signature: Signature
    scene: Signature
    patch: ReferencePatch
    samples: BoxSamples | None = None
    overlay: Overlay = Overlay()
    patch_age: int = 0
    repeated_ticks: int = 0


Outcome = tuple[CameraState, TrackerState]


def first_camera_state(image: Image, box: Box) -> CameraState:
    """Return the state of a first frame."""
    now, overlay = change.signature_of(image), Overlay().around(image, box)
    return CameraState(now, now, cut_patch(image, box), change.sample_box(image, box), overlay)


def advance(step: Step, camera: CameraState, state: TrackerState) -> Outcome:
    """Find the target in the next frame, allowing for any change of the camera."""
    image, cut = step.image, camera.signature.cut_threshold
    now = change.signature_of(image, camera.signature)
    if camera.samples and change.repeats(image, now, camera.signature, camera.samples):
        if not state.seen:
            return camera, update.miss(step, state, None)
        camera = camera._replace(repeated_ticks=camera.repeated_ticks + step.ticks)
        return camera, state._replace(clear_measurement=None)
    step = step._replace(ticks=step.ticks + camera.repeated_ticks)
    if state.scene_cut and not now.flat and change.between(camera.scene, now) < cut:
        state = state._replace(scene_cut=False)
    if now.abrupt and (now.change > cut or not state.seen):
        step, camera, state, after = after_change(step, camera, state, now)
    else:
        given = step, camera, state
        step, camera, state = _without_overlay(*given)
        after, other = (update.follow if state.seen else redetect)(step, state), None
        jumped = now.abrupt or (now.change > cut and state.seen)
        if jumped and not _has_held(state, after):
            other = after_change(*given, now)
        elif _has_fallen(state, after):
            other = after_change(step, camera, state, now, after)
        # Two thumbnails may fit a flip or a palette by chance, so the target is learned again
        # only if it then matches better.
        if other and (other[2].appearance is state.appearance or _beats(other[3], after)):
            step, camera, state, after = other
        elif camera.scene is camera.signature:
            camera = camera._replace(scene=now)
    return _noted(camera, after, image, step.image, now), after


def fit_resolution(step: Step, camera: CameraState, state: TrackerState) -> Outcome:
    """Return both states in the pixels of a frame whose resolution may have changed."""
    if step.image.shape[:2] == camera.signature.shape:
        return camera, state
    state = _warped(step, state, stretched(camera.signature.shape, step.image.shape[:2]))
    return restarted(camera._replace(overlay=Overlay()), step.image, state.result.box), state


def restarted(camera: CameraState, image: Image, box: Box) -> CameraState:
    """Return the state for a target that goes on from `box` in a frame out of order."""
    now = change.signature_of(image)._replace(usual_change=camera.signature.usual_change)
    samples = change.sample_box(image, box)
    return camera._replace(signature=now, samples=samples, scene=now, repeated_ticks=0)


def _has_held(before: TrackerState, after: TrackerState) -> bool:
    """Say whether the target matches as well as usual, which rules out a camera change."""
    found = after.clear_measurement
    return found is not None and found.observation.match >= _UNCHANGED * before.appearance.match


def _beats(changed: TrackerState, plain: TrackerState) -> bool:
    """Say whether the target is found clearly better if the camera is assumed to have changed."""
    gain = changed.result.indicators.match - plain.result.indicators.match
    return not plain.seen or (changed.seen and gain > _RELEARNING_GAIN)


def _has_fallen(before: TrackerState, after: TrackerState) -> bool:
    was, sure = before.result.confidence, after.result.confidence
    return before.seen and (not after.seen or sure < was - _FALL) and was >= CLEAR_CONFIDENCE


def _without_overlay(
    step: Step, camera: CameraState, state: TrackerState
) -> tuple[Step, CameraState, TrackerState]:
    overlay, cleaned = camera.overlay.after(step.image)
    step, camera = (
        step._replace(image=overlay.inpaint(step.image)),
        camera._replace(overlay=overlay),
    )
    if cleaned is not None and state.seen:
        patch = ReferencePatch(*cleaned)
        fresh = _relearned(step, state, patch)
        new, old = (
            step.measure(one.appearance, one.appearance.box, LONG_ABSENCE, jump=True).reid_score
            for one in (fresh, state)
        )
        # A model that has learned mostly the overlay scores poorly on the inpainted frame.
        if new >= min(step.limits.recognise, old + _OVERLAY_GAIN):
            return step, camera._replace(patch=patch), fresh
    return step, camera, state


def after_change(
    step: Step,
    camera: CameraState,
    state: TrackerState,
    now: Signature,
    after: TrackerState | None = None,
) -> tuple[Step, CameraState, TrackerState, TrackerState]:
    """Take a frame whose whole picture may have changed. `after` is the outcome if it has not.

    Returns:
        The first three arguments in the new picture's terms, and the state after this frame.
    """
    scene, last = camera.scene, camera.signature
    # An unseen target that returns elsewhere could be mistaken for a zoom into that corner.
    found = None if now.flat or scene.flat else register(scene, now, off_centre=state.seen)
    if not now.flat and min(now.change, change.between(scene, now)) > last.cut_threshold:
        # A first cut leaves the target's scene. A second one is assumed to return to it.
        state = state._replace(scene_cut=found is None and not state.scene_cut)
    warp = found if found and scene.shape == last.shape else stretched(last.shape, now.shape)
    if warp.reframed:
        state, after = _warped(step, state, warp), None
        camera = camera._replace(overlay=Overlay(camera.overlay.mask))
    if now.shape != last.shape or now.thumbnail.shape != last.thumbnail.shape:
        camera = camera._replace(overlay=Overlay())
    if found is not None:
        camera = camera._replace(scene=now)
        if patch := photometric.transferred(camera.patch, scene, now, found):
            state, after, camera = (
                _relearned(step, state, patch),
                None,
                camera._replace(patch=patch),
            )
    if after is None:
        step, camera, state = _without_overlay(step, camera, state)
        after = (update.follow if state.seen else redetect)(step, state, _jumps(state, warp))
    if found and _has_fallen(state, after) and photometric.is_refocused(scene, now, found):
        after = _after_refocusing(step, camera.patch, state) or after
    return step, camera, state, after


def _after_refocusing(
    step: Step, patch: ReferencePatch, state: TrackerState
) -> TrackerState | None:
    """Find the target by its patch at the picture's new sharpness, and learn it there."""
    if blurred := photometric.refocused(patch, step.image, state.result.box):
        fresh = _relearned(step, state, blurred).appearance
        found = step.search(fresh, [fresh.box], LONG_ABSENCE)
        if found.reid_score >= step.limits.recognise:
            return update.follow(step, _relearned(step, state, cut_patch(step.image, found.box)))
    return None


def _jumps(state: TrackerState, warp: Registration) -> list[Box]:
    """Return where the target may be after the picture has jumped."""
    box = state.result.box
    places = [box if warp.reframed else warp.box(box)]
    if state.seen and not warp.reframed:
        ahead = (motion.extrapolated(state.appearance, ticks) for ticks in _DROPPED)
        places += [place for place in ahead if motion.is_apart(place, box)]
    return places


def _warped(step: Step, state: TrackerState, warp: Registration) -> TrackerState:
    """Return the state with its boxes and velocities in the pixels of the new picture."""

    def moved(past: TargetMemory) -> TargetMemory:
        box = warp.box(past.box)
        return past._replace(
            model_state=step.model.move(past.model_state, box),
            boxes=(box,),
            velocity=warp.velocity(past.velocity),
            mean_velocity=warp.velocity(past.mean_velocity),
        )

    box, velocity = warp.box(state.result.box), warp.velocity(state.result.velocity)
    return state._replace(
        appearance=moved(state.appearance),
        reference=moved(state.reference),
        next_reference=moved(state.next_reference),
        result=dataclasses.replace(state.result, box=box, corners=box.corners, velocity=velocity),
    )


def _relearned(step: Step, state: TrackerState, patch: ReferencePatch) -> TrackerState:
    """Return the state with the same place and motion, and the appearance of `patch`."""
    fresh, past = step._replace(image=patch.pixels).learn(patch.box), state.appearance
    model_state = step.model.move(fresh.model_state, past.box)
    appearance = past._replace(model_state=model_state, patch=fresh.patch, colour=fresh.colour)
    state = state._replace(appearance=appearance, clear_patch=fresh.patch, distractors=None)
    return drift.with_reference(state, appearance)


def _noted(
    camera: CameraState, state: TrackerState, image: Image, clean: Image, now: Signature
) -> CameraState:
    """Return the camera's state after a new picture. `clean` is that without its overlay."""
    box, patch, age = state.result.box, camera.patch, camera.patch_age + 1
    if age > PATCH_EVERY and state.seen and state.result.confidence >= CLEAR_CONFIDENCE:
        patch, age = cut_patch(clean, box), 0
    scene, overlay = now if state.seen else camera.scene, camera.overlay.around(image, box)
    return CameraState(now, scene, patch, change.sample_box(image, box), overlay, age)
