"""One target, followed by a model and judged by its confidence."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import Floats, Image, check_frame
from sparse_tracking.models.protocol import Explanation, Model
from sparse_tracking.models.registry import find_model
from sparse_tracking.recognition.gallery import Gallery
from sparse_tracking.recognition.recogniser import Evidence, Recogniser
from sparse_tracking.settings import Settings
from sparse_tracking.tracks import confidence, lookout
from sparse_tracking.tracks.clock import Clock
from sparse_tracking.tracks.glance import Glance
from sparse_tracking.tracks.pursuit import Pursuit, begin
from sparse_tracking.tracks.result import TrackResult
from sparse_tracking.tracks.settings import TrackerSettings, resolve
from sparse_tracking.tracks.sighting import Eye
from sparse_tracking.tracks.stepping import Step

_WILD = 4.0  # Deviations beyond which a few pixels would take all of an 8-bit picture's range.


class _Target(NamedTuple):
    """All that is known of the target. It is replaced whole, so a refused frame changes nothing.

    `led` says that the keeper has told it where to look, and so has a detector for it.
    """

    pursuit: Pursuit
    lookout: lookout.Lookout
    evidence: Evidence | None
    clock: Clock = Clock()
    led: bool = False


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
        pursuit = begin(self._step(image).eye.learn(box))
        evidence = self._current.evidence if keep_class and self._current else None
        target = _Target(pursuit, lookout.post(image, box), evidence)
        self._current = self._classified(target, image, None)
        return self._current.pursuit.result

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
        glance: Glance | None = None,
        /,
    ) -> TrackResult:
        """Update; around `expected`, where the keeper knows better than the tracker where it is."""
        image, target = check_frame(frame), self._target
        clock, ticks = target.clock.advanced(stamp)
        given = target.lookout, target.pursuit, self._step(image, ticks)
        led = expected is not None or (target.led and not target.pursuit.seen)
        if led:
            seen, pursuit = lookout.advance_led(*given, expected, glance)
        else:
            seen, pursuit = lookout.advance(*given)
        return self._keep(_Target(pursuit, seen, target.evidence, clock, led), image)

    def resume(self, frame: Image, box: Iterable[float]) -> TrackResult | None:
        """Go on from `box` if the target is there, as a detector may suggest.

        Returns:
            The result for this frame; or None, and no change, if the target is not there.
        """
        image, target = check_frame(frame), self._target
        box, step = check_box(box, image.shape), self._step(image)
        seen, before = lookout.fitted(target.lookout, target.pursuit, step)
        pursuit = self._step(seen.overlay.painted_over(image)).offer(before, [box])
        if pursuit is None:
            return None
        seen = lookout.restarted(seen, image, pursuit.result.box)
        clock = target.clock._replace(stamp=None)
        return self._keep(target._replace(pursuit=pursuit, lookout=seen, clock=clock), image)

    @property
    def _wants_proposals(self) -> bool:
        """Whether the keeper should offer it the search's candidates through `resume`."""
        pursuit = self._target.pursuit
        return not pursuit.seen or pursuit.standing.on_probation

    @property
    def appearance(self) -> NDArray[np.uint8]:
        """The target when last clearly seen: a square 8-bit grey picture of its box."""
        look = self._target.pursuit.clear_look
        if self._pictured is None or self._pictured[0] is not look:
            tame = look.clip(-_WILD, _WILD)
            self._pictured = look, cv2.normalize(tame, tame, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        return np.array(self._pictured[1], np.uint8)

    def explain(self, frame: Image) -> Explanation:
        """Return templates, reconstruction and occlusion mask for the frame last given."""
        image, target = check_frame(frame), self._target
        seen, pursuit = lookout.fitted(target.lookout, target.pursuit, self._step(image))
        learned = pursuit.belief.learned
        if not pursuit.seen:
            learned = self._model.move(learned, pursuit.result.box)
        return self._model.explain(learned, seen.overlay.painted_over(image))

    @property
    def _target(self) -> _Target:
        if self._current is None:
            raise InputError("the tracker has no target yet: call init(frame, box) first")
        return self._current

    def _step(self, image: Image, ticks: int = 1) -> Step:
        return Step(Eye(self._model, image, self._seed), self._limits, ticks)

    def _keep(self, target: _Target, image: Image) -> TrackResult:
        if (clear := target.pursuit.sighting) is not None:
            target = self._classified(target, image, clear.observation.class_scores)
        self._current = target
        return target.pursuit.result

    def _classified(self, target: _Target, image: Image, scores: Floats | None) -> _Target:
        if self._recogniser is None:
            return target
        result = target.pursuit.result
        evidence = self._recogniser.start() if target.evidence is None else target.evidence
        evidence = self._recogniser.observe(evidence, image, result.box, scores)
        result = dataclasses.replace(result, vehicle_class=self._recogniser.verdict(evidence))
        return target._replace(pursuit=target.pursuit._replace(result=result), evidence=evidence)


@functools.lru_cache(maxsize=16)
def _compiled_model(name: str, settings: Settings, device: str, gallery: Gallery | None) -> Model:
    static = None if gallery is None else gallery.static_templates()
    model: Model = find_model(name).MODEL(settings, device, static)
    return model


_recogniser = functools.lru_cache(maxsize=8)(Recogniser)
