"""One target, followed by a model and judged by its confidence."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, share_inside
from sparse_tracking.imaging.images import Floats, Image, check_frame, grey_patch
from sparse_tracking.models.protocol import LOOK_SHAPE, Explanation, Model, Observation
from sparse_tracking.models.registry import find_model
from sparse_tracking.recognition.gallery import Gallery
from sparse_tracking.recognition.recogniser import Evidence, Recogniser
from sparse_tracking.recognition.verdict import VehicleClass
from sparse_tracking.settings import Settings
from sparse_tracking.tracks import confidence
from sparse_tracking.tracks.coasting import coast, predicted
from sparse_tracking.tracks.result import Indicators, TrackResult, TrackState
from sparse_tracking.tracks.settings import TrackerSettings, resolve

_CLEAR_CONFIDENCE = 0.6
_CLEAR_OCCLUSION = 0.3
_BLIND_FRAMES = 5
_GLIMPSED_PATIENCE = 3


class _Target(NamedTuple):
    """All that is known of the target. It is replaced whole, so a refused frame changes nothing."""

    learned: Any
    memory: confidence.Memory
    clear_look: Floats
    evidence: Evidence | None
    result: TrackResult
    image_shape: tuple[int, ...]
    unseen_frames: int = 0
    blind_frames: float = 0.0


class _Sighting(NamedTuple):
    """One step of the model, not yet believed."""

    learned: Any
    observation: Observation
    look: Floats
    indicators: Indicators
    confidence: float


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
        self._limits: confidence.ConfidenceSettings = resolved.confidence
        self._model: Model = _compiled_model(
            model, getattr(resolved, model), resolved.device, gallery if simultaneous else None
        )
        self._recogniser: Recogniser | None = (
            None if gallery is None else _recogniser(gallery, resolved.recognition, resolved.device)
        )
        self._current: _Target | None = None

    def init(self, frame: Image, box: Iterable[float], *, keep_class: bool = False) -> TrackResult:
        """Start on the target in `box`, and forget any earlier one.

        Args:
            frame: Grey or BGR; 8-bit, 16-bit or float.
            box: `x, y, w, h` in pixels. It may lie partly outside the frame.
            keep_class: Keep the class evidence, where this is a better box on the same target.
        """
        image = check_frame(frame)
        box = check_box(box, image.shape)
        look = grey_patch(image, box, LOOK_SHAPE)
        evidence = self._current.evidence if keep_class and self._current else None
        evidence, vehicle_class = self._classified(evidence, image, box, None)
        result = TrackResult(
            box, 1.0, TrackState.TRACKING, box.corners, (0.0, 0.0), 0.0, Indicators(), vehicle_class
        )
        learned = self._model.init(image, box, self._seed)
        memory = confidence.start(box, look)
        self._current = _Target(learned, memory, look, evidence, result, image.shape[:2])
        return result

    def update(self, frame: Image, *, stamp: int | None = None) -> TrackResult:
        """Find the target in the next frame. Nothing is learned while it is unseen."""
        return self._update(frame, stamp, None)

    def _update(self, frame: Image, stamp: int | None, expected: Box | None) -> TrackResult:
        """Update; around `expected`, where the keeper knows better than the tracker where it is."""
        image = check_frame(frame)
        target = self._fitted_to(image)
        last = target.result
        if expected is not None:
            sighting, needed = self._look_at(target, image, expected), self._limits.lose
        elif last.state == TrackState.TRACKING:
            sighting = self._look(target.learned, target.memory, image, predicted(last))
            needed = self._limits.lose
        else:
            sighting = self._look_at(target, image, predicted(last))
            # The longer there has been no trace of it, the likelier a fair match is another thing.
            bars = self._limits.regain, self._limits.recognise
            needed = float(np.interp(target.blind_frames, (0, _BLIND_FRAMES), bars))
        if sighting.confidence >= needed:
            self._current = self._seen(target, image, sighting)
        else:
            self._current = self._unseen(target, sighting)
        return self._current.result

    def resume(self, frame: Image, box: Iterable[float]) -> TrackResult | None:
        """Go on from `box` if the target is there, as a detector may suggest.

        Returns:
            The result for this frame; or None, and no change, if the target is not there.
        """
        image = check_frame(frame)
        target = self._fitted_to(image)
        sighting = self._look_at(target, image, check_box(box, image.shape))
        if sighting.confidence < self._limits.recognise:
            return None
        self._current = self._seen(target._replace(unseen_frames=1), image, sighting)
        return self._current.result

    @property
    def _wants_proposals(self) -> bool:
        """Whether the keeper should offer it the search's candidates through `resume`."""
        return self._target.result.state != TrackState.TRACKING

    @property
    def appearance(self) -> NDArray[np.uint8]:
        """The target when last clearly seen: a square 8-bit grey picture of its box."""
        look = self._target.clear_look
        return np.asarray(cv2.normalize(look, look.copy(), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U))

    def explain(self, frame: Image) -> Explanation:
        """Return templates, reconstruction and occlusion mask for the frame last given."""
        image = check_frame(frame)
        target = self._fitted_to(image)
        learned = target.learned
        if target.unseen_frames:
            learned = self._model.move(learned, target.result.box)
        return self._model.explain(learned, image)

    @property
    def _target(self) -> _Target:
        if self._current is None:
            raise InputError("the tracker has no target yet: call init(frame, box) first")
        return self._current

    def _fitted_to(self, image: Image) -> _Target:
        """Return the target in the pixels of `image`, whose resolution may have changed."""
        target = self._target
        if image.shape[:2] == target.image_shape:
            return target
        down, across = (
            new / old for new, old in zip(image.shape, target.image_shape, strict=False)
        )
        x, y, w, h = target.result.box
        box = Box(x * across, y * down, w * across, h * down)
        velocity = (target.result.velocity[0] * across, target.result.velocity[1] * down)
        return target._replace(
            learned=self._model.move(target.learned, box),
            memory=target.memory._replace(boxes=(box,), velocity=velocity, course=velocity),
            result=dataclasses.replace(target.result, box=box, velocity=velocity),
            image_shape=image.shape[:2],
        )

    def _look_at(self, target: _Target, image: Image, box: Box) -> _Sighting:
        memory = target.memory._replace(boxes=(box,))
        return self._look(self._model.move(target.learned, box), memory, image, box)

    def _look(
        self, learned: Any, memory: confidence.Memory, image: Image, expected: Box
    ) -> _Sighting:
        learned, observation = self._model.step(learned, image)
        look = observation.look
        if look is None:
            look = grey_patch(image, observation.box, LOOK_SHAPE)
        indicators = confidence.assess(memory, expected, observation, look)
        in_view = min(share_inside(observation.box, image.shape) / 0.5, 1.0)
        sure = confidence.combine(indicators) * in_view**2
        return _Sighting(learned, observation, look, indicators, sure)

    def _seen(self, target: _Target, image: Image, sighting: _Sighting) -> _Target:
        seen, memory = sighting.observation, target.memory
        if target.unseen_frames:
            memory = memory._replace(boxes=(seen.box,))
        memory = confidence.remember(memory, seen, sighting.look)
        evidence, vehicle_class = target.evidence, target.result.vehicle_class
        look = target.clear_look
        if sighting.confidence >= _CLEAR_CONFIDENCE and seen.occluded_share <= _CLEAR_OCCLUSION:
            evidence, vehicle_class = self._classified(evidence, image, seen.box, seen.class_scores)
            look = memory.look
        result = TrackResult(
            box=seen.box,
            confidence=sighting.confidence,
            state=TrackState.TRACKING,
            corners=seen.corners,
            velocity=memory.velocity,
            occluded_share=seen.occluded_share,
            indicators=sighting.indicators,
            vehicle_class=vehicle_class,
        )
        return _Target(sighting.learned, memory, look, evidence, result, target.image_shape)

    def _unseen(self, target: _Target, sighting: _Sighting) -> _Target:
        last, trust = target.result, min(sighting.confidence / self._limits.steer, 1.0)
        box, velocity = coast(last, target.memory.course, sighting.observation.box, trust)
        waited = max(target.blind_frames, target.unseen_frames / _GLIMPSED_PATIENCE)
        coasting = (
            waited < self._limits.coast_frames
            and last.state != TrackState.LOST
            and share_inside(box, target.image_shape) > 0.25
        )
        box = box if coasting else last.box
        result = dataclasses.replace(
            last,
            box=box,
            confidence=sighting.confidence,
            state=TrackState.COASTING if coasting else TrackState.LOST,
            corners=box.corners,
            velocity=velocity if coasting else (0.0, 0.0),
            occluded_share=sighting.observation.occluded_share,
            indicators=sighting.indicators,
        )
        blindness = max(1 - sighting.confidence / max(self._limits.lose, 1e-6), 0.0)
        return target._replace(
            result=result,
            unseen_frames=target.unseen_frames + 1,
            blind_frames=target.blind_frames + blindness,
        )

    def _classified(
        self, evidence: Evidence | None, image: Image, box: Box, scores: Floats | None
    ) -> tuple[Evidence | None, VehicleClass]:
        if self._recogniser is None:
            return None, VehicleClass()
        if evidence is None:
            evidence = self._recogniser.start()
        evidence = self._recogniser.observe(evidence, image, box, scores)
        return evidence, self._recogniser.verdict(evidence)


@functools.lru_cache(maxsize=16)
def _compiled_model(name: str, settings: Settings, device: str, gallery: Gallery | None) -> Model:
    static = None if gallery is None else gallery.static_templates()
    model: Model = find_model(name).MODEL(settings, device, static)
    return model


_recogniser = functools.lru_cache(maxsize=8)(Recogniser)
