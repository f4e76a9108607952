"""What the two trackers share: a compiled model, one target's state and its class evidence."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import Floats, Image, check_frame
from sparse_tracking.sparse.models.protocol import Explanation, Model
from sparse_tracking.tracking.recognition.recogniser import Evidence, Recogniser, Sighting
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.single import adaptation, redetection
from sparse_tracking.tracking.single.adaptation import CameraState
from sparse_tracking.tracking.single.confidence import ConfidenceSettings
from sparse_tracking.tracking.single.frame_counter import FrameCounter
from sparse_tracking.tracking.single.measurement import Step
from sparse_tracking.tracking.single.state import TrackerState, first_state

_OUTLIER = 4.0  # Standard deviations at which a patch is clipped to fit 8 bits. Chosen.

_Self = TypeVar("_Self", bound="BaseTracker")


class Parts(NamedTuple):
    """What a tracker is made of. It holds no target, so trackers share it.

    Attributes:
        model: The compiled model.
        seed: Of the model's random numbers.
        limits: The confidences at which a track changes state.
        recogniser: The gallery's classifier, if there is a gallery.
        on_update: Called after each update with the tracker, the frame, its stamp and the result.
    """

    model: Model
    seed: int
    limits: ConfidenceSettings
    recogniser: Recogniser | None
    on_update: Callable[["BaseTracker", Image, int | None, TrackResult], object] | None = None


class BaseTracker:
    """One target's state. A subclass says how it is found in the next frame."""

    def __init__(self, parts: Parts) -> None:
        self._parts: Parts = parts
        # These are set together and last, so that a refused frame changes nothing.
        self._state: TrackerState | None = None
        self._camera: CameraState | None = None
        self._class_evidence: Evidence | None = None
        self._counter: FrameCounter = FrameCounter()
        self._pictured: tuple[Floats, Image] | None = None

    def __copy__(self: _Self) -> _Self:
        """Return a snapshot, in a tenth of the time that `copy` takes by itself."""
        snapshot = object.__new__(type(self))
        vars(snapshot).update(vars(self))
        return snapshot

    def resume(self, frame: Image, box: Iterable[float]) -> TrackResult | None:
        """Go on from `box` if the target is there, as a detector may suggest.

        Returns:
            The result for this frame; or None, and no change, if the target is not there.
        """
        image, states = check_frame(frame), self._states
        box = check_box(box, image.shape)
        camera, before = adaptation.fit_resolution(self._step(image), *states)
        state = redetection.verify(self._step(camera.overlay.inpaint(image)), before, [box])
        if state is None:
            return None
        camera = adaptation.restarted(camera, image, state.result.box)
        return self._keep(camera, state, self._counter._replace(stamp=None), image)

    @property
    def _wants_proposals(self) -> bool:
        """Whether the track manager should offer it the search's candidates through `resume`."""
        _, state = self._states
        return not state.seen or state.unverified

    @property
    def appearance(self) -> NDArray[np.uint8]:
        """The target when last clearly seen: a square 8-bit grey picture of its box."""
        patch = self._states[1].clear_patch
        if self._pictured is None or self._pictured[0] is not patch:
            tame = patch.clip(-_OUTLIER, _OUTLIER)
            self._pictured = patch, cv2.normalize(tame, tame, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        return np.array(self._pictured[1], np.uint8)

    def explain(self, frame: Image) -> Explanation:
        """Return templates, reconstruction and occlusion mask for the frame last given."""
        image = check_frame(frame)
        camera, state = adaptation.fit_resolution(self._step(image), *self._states)
        model_state = state.appearance.model_state
        if not state.seen:
            model_state = self._parts.model.move(model_state, state.result.box)
        return self._parts.model.explain(model_state, camera.overlay.inpaint(image))

    @property
    def _states(self) -> tuple[CameraState, TrackerState]:
        if self._camera is None or self._state is None:
            raise InputError("the tracker has no target yet: call init(frame, box) first")
        return self._camera, self._state

    def _change_gallery(self, like: "BaseTracker") -> None:
        """Take the classifier of `like`, whose model is this one's, and forget the class."""
        self._parts, self._class_evidence = like._parts, None
        if self._state is not None:
            result = dataclasses.replace(self._state.result, vehicle_class=VehicleClass())
            self._state = self._state._replace(result=result)

    def _step(self, image: Image, ticks: int = 1) -> Step:
        return Step(self._parts.model, image, self._parts.seed, self._parts.limits, ticks)

    def _start(self, image: Image, box: Box, camera: CameraState, keep_class: bool) -> TrackResult:
        state = first_state(self._step(image).learn(box))
        evidence = self._class_evidence if keep_class else None
        self._state, self._class_evidence = self._classified(state, evidence, image, None)
        self._camera, self._counter = camera, FrameCounter()
        return self._state.result

    def _updated(
        self, camera: CameraState, state: TrackerState, counter: FrameCounter, image: Image
    ) -> TrackResult:
        result = self._keep(camera, state, counter, image)
        if self._parts.on_update is not None:
            self._parts.on_update(self, image, counter.stamp, result)
        return result

    def _keep(
        self, camera: CameraState, state: TrackerState, counter: FrameCounter, image: Image
    ) -> TrackResult:
        evidence = self._class_evidence
        if (clear := state.clear_measurement) is not None:
            scores = clear.observation.class_scores
            state, evidence = self._classified(state, evidence, image, scores)
        self._camera, self._state, self._counter = camera, state, counter
        self._class_evidence = evidence
        return state.result

    def _classified(
        self, state: TrackerState, evidence: Evidence | None, image: Image, scores: Floats | None
    ) -> tuple[TrackerState, Evidence | None]:
        if (recogniser := self._parts.recogniser) is None:
            return state, evidence
        evidence = recogniser.start() if evidence is None else evidence
        (evidence,) = recogniser.observe(image, [Sighting(evidence, state.result.box, 1, scores)])
        result = dataclasses.replace(state.result, vehicle_class=evidence.verdict)
        return state._replace(result=result), evidence
