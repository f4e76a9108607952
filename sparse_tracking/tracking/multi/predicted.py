"""The visual tracker of a detected track, which measures only where the Kalman filter predicts.

Detections correct it, so it has no drift checks, maps no distractors, looks for no overlay and
does not search for an unseen target. Its track is classified at the detections.
"""

from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracking.camera import change
from sparse_tracking.tracking.camera.change import Signature
from sparse_tracking.tracking.camera.photometric import cut_patch
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.single import adaptation, motion, redetection, update
from sparse_tracking.tracking.single.adaptation import PATCH_EVERY, CameraState
from sparse_tracking.tracking.single.base import BaseTracker
from sparse_tracking.tracking.single.measurement import Step
from sparse_tracking.tracking.single.state import TrackerState


class PredictedTracker(BaseTracker):
    """Measures one target around its predicted box, with the model and settings of `like`."""

    def __init__(self, like: BaseTracker) -> None:
        super().__init__(like._parts._replace(model=like._parts.model.frugal(), recogniser=None))

    def init(self, image: Image, box: Box, signature: Signature | None = None) -> TrackResult:
        """Learn the target in `box`."""
        box, now = check_box(box, image.shape), signature or change.signature_of(image)
        return self._start(image, box, CameraState(now, now, cut_patch(image, box)), False)

    def update(
        self, image: Image, stamp: int | None, expected: Box | None, signature: Signature | None
    ) -> TrackResult:
        """Measure around `expected`, or without it around the box of an unseen target.

        The whole picture, of which `signature` is the thumbnail, is compared with the last one
        only when the target has just vanished, and the picture has changed abruptly since.
        """
        counter, ticks = self._counter.advanced(stamp)
        step = self._step(image, ticks)
        camera, before = adaptation.fit_resolution(step, *self._states)
        state = _coast(step, before) if expected is None else _follow(step, before, expected)
        signature = signature or change.signature_of(image, camera.signature)
        if before.seen and not state.seen and signature.abrupt:
            signature = signature._replace(change=change.between(camera.signature, signature))
            if signature.change > camera.signature.cut_threshold:
                _, camera, _, state = adaptation.after_change(
                    step, camera, before, signature, state
                )
        return self._updated(_noted(camera, state, image, signature), state, counter, image)


def _follow(step: Step, state: TrackerState, expected: Box) -> TrackerState:
    found = step.measure(state.appearance, expected, jump=True)
    if found.confidence < step.limits.lose:
        return update.miss(step, state, found)
    # The velocity is measured from the box last seen, and not from the predicted one.
    appearance = found.appearance._replace(boxes=(state.appearance.box,))
    return update.accept(step, state, found._replace(appearance=appearance))


def _coast(step: Step, state: TrackerState) -> TrackerState:
    if redetection.is_idle(step, state):
        return update.miss(step, state, None)
    expected, absence = motion.predicted(state.result, step.ticks), state.unseen_frames + step.ticks
    weak = step.measure(state.appearance, expected, absence, jump=True)
    return redetection.regained(step, state, weak) or update.miss(step, state, weak)


def _noted(camera: CameraState, state: TrackerState, image: Image, now: Signature) -> CameraState:
    patch, age, result = camera.patch, camera.patch_age + 1, state.result
    if state.seen and age > 2 * PATCH_EVERY and result.confidence >= update.CLEAR_CONFIDENCE:
        patch, age = cut_patch(image, result.box), 0
    return CameraState(now, now if state.seen else camera.scene, patch, patch_age=age)
