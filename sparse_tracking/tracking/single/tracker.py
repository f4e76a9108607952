"""One target, followed by a model and judged by its confidence."""

import functools
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import check_box
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.settings import Settings
from sparse_tracking.sparse.models.protocol import Model
from sparse_tracking.sparse.models.registry import find_model
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.recogniser import Recogniser
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.settings import TrackerSettings, resolve
from sparse_tracking.tracking.single import adaptation
from sparse_tracking.tracking.single.base import BaseTracker, Parts


class Tracker(BaseTracker):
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
        if resolved.preset == "paper" and find_model(model).PAPER is None:
            raise InputError(
                f"model {model} has no paper, so no preset=paper; choose another, as l1"
            )
        if isinstance(gallery, str | os.PathLike):
            gallery = Gallery.load(Path(gallery))
        simultaneous = recognises and resolved.recognition.simultaneous
        compiled = _compiled_model(
            model, getattr(resolved, model), resolved.device, gallery if simultaneous else None
        )
        recogniser = (
            None if gallery is None else _recogniser(gallery, resolved.recognition, resolved.device)
        )
        super().__init__(Parts(compiled, int(seed), resolved.confidence, recogniser))

    def init(self, frame: Image, box: Iterable[float], *, keep_class: bool = False) -> TrackResult:
        """Start on the target in `box`, and forget any earlier one.

        Args:
            frame: Grey or BGR; 8-bit, 16-bit or float.
            box: `x, y, w, h` in pixels. It may lie partly outside the frame.
            keep_class: Keep the class evidence, where this is a better box on the same target.
        """
        image = check_frame(frame)
        box = check_box(box, image.shape)
        return self._start(image, box, adaptation.first_camera_state(image, box), keep_class)

    def update(self, frame: Image, *, stamp: int | None = None) -> TrackResult:
        """Find the target in the next frame. Nothing is learned while it is unseen.

        Args:
            frame: The next one. A repeat of the last gives the last result.
            stamp: Its time in whole units of any kind, from which dropped frames are told.
        """
        image, states = check_frame(frame), self._states
        counter, ticks = self._counter.advanced(stamp)
        camera, state = adaptation.advance(self._step(image, ticks), *states)
        return self._updated(camera, state, counter, image)


@functools.lru_cache(maxsize=16)
def _compiled_model(name: str, settings: Settings, device: str, gallery: Gallery | None) -> Model:
    static = None if gallery is None else gallery.static_templates()
    model: Model = find_model(name).MODEL(settings, device, static)
    return model


_recogniser = functools.lru_cache(maxsize=8)(Recogniser)
