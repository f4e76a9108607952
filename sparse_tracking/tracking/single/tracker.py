"""One target, followed by a model and judged by its confidence."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import Floats, Image, check_frame
from sparse_tracking.settings import Settings
from sparse_tracking.sparse.models.protocol import Explanation, Model
from sparse_tracking.sparse.models.registry import find_model
from sparse_tracking.tracking.camera.change import Signature
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.recogniser import Evidence, Recogniser
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.settings import TrackerSettings, resolve
from sparse_tracking.tracking.single import adaptation, redetection
from sparse_tracking.tracking.single.adaptation import CameraState
from sparse_tracking.tracking.single.clock import Clock
from sparse_tracking.tracking.single.confidence import ConfidenceSettings
from sparse_tracking.tracking.single.measurement import Step
from sparse_tracking.tracking.single.state import TrackerState, first_state

_OUTLIER = 4.0  # Deviations. Derived from 8 bits: beyond, a few pixels would take all the range.


class Tracker:
    """Follows one target through frames and says how sure it is.

    The model is compiled here, before the first frame. Further trackers with the same settings
    share it, and `copy.copy` of a tracker is an independent snapshot.

    Args:
        model: `guided`, `l1`, `ps_l1`, `msam`, `elgs` or `kpca`.
        seed: The same seed and frames give the same results.
        gallery: A gallery file, to have the target classified.
        settings: Changes to the defaults by name, such as `{"guided.particles": 32}`.

    Raises:
        InputError: From any method, for a frame, box, setting or gallery that cannot be used.
    """

    def __init__(
        self,
        model: str = "guided",
        seed: int = 0,
        *,
        gallery: Gallery | str | os.PathLike[str] | None = None,
        settings: Mapping[str, object] | TrackerSettings | None = None,
    ) -> None:
        recognises = find_model(model).MODEL.recognises
        if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**32:
            raise InputError(f"seed must be a whole number from 0 to 2**32 - 1, not {seed!r}")
        resolved = resolve(settings)
        if isinstance(gallery, str | os.PathLike):
            gallery = Gallery.load(Path(gallery))
        simultaneous = recognises and resolved.recognition.simultaneous
        self._seed: int = int(seed)
        self._limits: ConfidenceSettings = resolved.confidence
        self._model: Model = _compiled_model(
            model, getattr(resolved, model), resolved.device, gallery if simultaneous else None
        )
        self._recogniser: Recogniser | None = (
            None if gallery is None else _recogniser(gallery, resolved.recognition, resolved.device)
        )
        # These are set together and last, so that a refused frame changes nothing.
        self._state: TrackerState | None = None
        self._camera: CameraState | None = None
        self._class_evidence: Evidence | None = None
        self._clock: Clock = Clock()
        self._externally_predicted: bool = False
        self._pictured: tuple[Floats, Image] | None = None

    def __copy__(self) -> "Tracker":
        """Return a snapshot, in a tenth of the time that `copy` takes by itself."""
        snapshot = object.__new__(type(self))
        vars(snapshot).update(vars(self))
        return snapshot

    def init(self, frame: Image, box: Iterable[float], *, keep_class: bool = False) -> TrackResult:
        """Start on the target in `box`, and forget any earlier one.

        Args:
            frame: Grey or BGR; 8-bit, 16-bit or float.
            box: `x, y, w, h` in pixels. It may lie partly outside the frame.
            keep_class: Keep the class evidence, where this is a better box on the same target.
        """
        image = check_frame(frame)
        box = check_box(box, image.shape)
        state = first_state(self._step(image).learn(box))
        camera = adaptation.first_camera_state(image, box)
        evidence = self._class_evidence if keep_class else None
        self._state, self._class_evidence = self._classified(state, evidence, image, None)
        self._camera, self._clock, self._externally_predicted = camera, Clock(), False
        return self._state.result

    def update(self, frame: Image, *, stamp: int | None = None) -> TrackResult:
        """Find the target in the next frame. Nothing is learned while it is unseen.

        Args:
            frame: The next one. A repeat of the last gives the last result.
            stamp: Its time in whole units of any kind, from which dropped frames are told.
        """
        return self._update(frame, stamp)

    def _update(
        self,
        frame: Image,
        stamp: int | None,
        expected: Box | None = None,
        signature: Signature | None = None,
        /,
    ) -> TrackResult:
        """Update; around `expected`, where the track manager's filter predicts the target."""
        image, (camera, state) = check_frame(frame), self._states
        clock, ticks = self._clock.advanced(stamp)
        step = self._step(image, ticks)
        predicted = expected is not None or (self._externally_predicted and not state.seen)
        if predicted:
            camera, state = adaptation.advance_predicted(step, camera, state, expected, signature)
        else:
            camera, state = adaptation.advance(step, camera, state)
        result = self._keep(camera, state, clock, image)
        self._externally_predicted = predicted
        return result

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
        return self._keep(camera, state, self._clock._replace(stamp=None), image)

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
            model_state = self._model.move(model_state, state.result.box)
        return self._model.explain(model_state, camera.overlay.inpaint(image))

    @property
    def _states(self) -> tuple[CameraState, TrackerState]:
        if self._camera is None or self._state is None:
            raise InputError("the tracker has no target yet: call init(frame, box) first")
        return self._camera, self._state

    def _step(self, image: Image, ticks: int = 1) -> Step:
        return Step(self._model, image, self._seed, self._limits, ticks)

    def _keep(
        self, camera: CameraState, state: TrackerState, clock: Clock, image: Image
    ) -> TrackResult:
        evidence = self._class_evidence
        if (clear := state.clear_measurement) is not None:
            scores = clear.observation.class_scores
            state, evidence = self._classified(state, evidence, image, scores)
        self._camera, self._state, self._clock = camera, state, clock
        self._class_evidence = evidence
        return state.result

    def _classified(
        self, state: TrackerState, evidence: Evidence | None, image: Image, scores: Floats | None
    ) -> tuple[TrackerState, Evidence | None]:
        if self._recogniser is None:
            return state, evidence
        evidence = self._recogniser.start() if evidence is None else evidence
        evidence = self._recogniser.observe(evidence, image, state.result.box, scores)
        result = dataclasses.replace(state.result, vehicle_class=self._recogniser.verdict(evidence))
        return state._replace(result=result), evidence


@functools.lru_cache(maxsize=16)
def _compiled_model(name: str, settings: Settings, device: str, gallery: Gallery | None) -> Model:
    static = None if gallery is None else gallery.static_templates()
    model: Model = find_model(name).MODEL(settings, device, static)
    return model


_recogniser = functools.lru_cache(maxsize=8)(Recogniser)
