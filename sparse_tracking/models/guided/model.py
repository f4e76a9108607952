"""`guided` behind the model protocol: the part that runs on the host."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.models.guided import panel, step
from sparse_tracking.models.guided.settings import GuidedSettings
from sparse_tracking.models.guided.window import BLANK, cut_window, extent_of
from sparse_tracking.models.parts.particles import table_place
from sparse_tracking.models.protocol import Explanation, Observation, StaticTemplates
from sparse_tracking.runtime import compile_for

_MOMENTUM = 0.4
_VELOCITY_RATE = 0.4
_FIRST_SURPRISE = 0.15
_SURPRISE_RATE = 0.1
_LEAST_REACH = 0.15
_REACH_GAIN = 3.0
_FAR = 1.0
_ASPECT_PULL = 0.012
_SMALLEST_SIDE = 4.0
_LARGEST_SHARE = 1.5


class State(NamedTuple):
    """A target's appearance and place.

    `surprise` is how far off its predicted place it usually is, as a share of its size. `moved`
    says that it was put in its box, not followed there.
    """

    known: step.Appearance
    extent: Floats
    first_box: Box
    box: Box
    velocity: tuple[float, float]
    surprise: float
    seed: int
    frames: int
    moved: bool


class Guided:
    """A sparse tracker whose particles are guided by a correlation filter."""

    recognises = False

    def __init__(
        self, settings: GuidedSettings, device: str, static: StaticTemplates | None = None
    ) -> None:
        self._settings, self._device = settings, device
        self._init = compile_for(
            device, step.init, BLANK, np.ones(2, np.float32), name="guided init"
        )
        self._examples = self._init(BLANK, np.ones(2, np.float32)), BLANK
        one_frame = functools.partial(step.step, settings)
        self._step = compile_for(
            device, one_frame, *self._examples, np.ones(5, np.float32), name=repr(settings)
        )

    def init(self, image: Image, box: Box, seed: int) -> State:
        """Learn the target in `box`."""
        extent = extent_of(box, self._settings.search_area)
        known = self._init(cut_window(image, box, extent), extent)
        return State(known, extent, box, box, (0.0, 0.0), _FIRST_SURPRISE, seed, 0, moved=False)

    def step(self, state: State, image: Image) -> tuple[State, Observation]:
        """Find the target in the next frame and learn from it."""
        last, (across, down) = state.box, state.velocity
        ahead = last._replace(x=last.x + _MOMENTUM * across, y=last.y + _MOMENTUM * down)
        window = cut_window(image, ahead, state.extent)
        if window is BLANK:
            return state._replace(moved=True), Observation(last, last.corners, 0.0, 1.0)
        course = (
            (1 - _MOMENTUM) * across / last.w,
            (1 - _MOMENTUM) * down / last.h,
            not state.moved,
            _FAR if state.moved else _LEAST_REACH + _REACH_GAIN * state.surprise,
            table_place(state.seed, state.frames),
        )
        known, found = self._step(state.known, window, np.array(course, np.float32))
        *pose, match, hidden = np.asarray(found).tolist()
        box = _posed(ahead, pose, state.first_box, image.shape)
        off_x, off_y = (
            box.centre[0] - last.centre[0] - across,
            box.centre[1] - last.centre[1] - down,
        )
        surprise = math.hypot(off_x, off_y) / box.size
        state = state._replace(
            known=known,
            box=box,
            velocity=(across + _VELOCITY_RATE * off_x, down + _VELOCITY_RATE * off_y),
            surprise=state.surprise + _SURPRISE_RATE * (surprise - state.surprise),
            frames=state.frames + 1,
            moved=False,
        )
        return state, Observation(box, box.corners, match, hidden)

    def move(self, state: State, box: Box) -> State:
        """Put the target at rest in `box`."""
        return state._replace(box=box, velocity=(0.0, 0.0), moved=True)

    def explain(self, state: State, image: Image) -> Explanation:
        """Show the dictionary, and how it explains the target."""
        parts = self._inspect(state.known, cut_window(image, state.box, state.extent))
        return panel.draw_panel(image, state.box, *jax.device_get(parts))

    @functools.cached_property
    def _inspect(self) -> Callable[..., Any]:
        inspect = functools.partial(panel.inspect, self._settings)
        return compile_for(self._device, inspect, *self._examples)


def _posed(box: Box, pose: list[float], first: Box, shape: tuple[int, ...]) -> Box:
    """Return `box` changed by `pose`, and drawn a little towards the first box's proportions."""
    x, y, scale, aspect = pose
    aspect -= _ASPECT_PULL * math.log(box.w * first.h / (box.h * first.w)) / 2
    x, w = _bounded(box.centre[0] + x * box.w, box.w, scale + aspect, shape[1])
    y, h = _bounded(box.centre[1] + y * box.h, box.h, scale - aspect, shape[0])
    return Box.around(x, y, w, h)


def _bounded(centre: float, side: float, growth: float, limit: int) -> tuple[float, float]:
    """Keep one axis of a box near the image. A side that was given beyond the bounds stays."""
    least, most = min(side, _SMALLEST_SIDE), max(side, _LARGEST_SHARE * limit)
    centre = min(max(centre, -side / 2), limit + side / 2)
    return centre, min(max(side * math.exp(growth), least), most)
