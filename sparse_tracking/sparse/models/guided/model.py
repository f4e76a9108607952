"""`guided` behind the model protocol: the part that runs on the host."""

import copy
import functools
import math
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.runtime import compile_for
from sparse_tracking.sparse.models.guided import appearance, panel, step
from sparse_tracking.sparse.models.guided.margin import Margin, margin_in
from sparse_tracking.sparse.models.guided.policy import FAST_PATH_MATCH, ComputePolicy
from sparse_tracking.sparse.models.guided.rotation import Rotation
from sparse_tracking.sparse.models.guided.settings import GuidedSettings
from sparse_tracking.sparse.models.guided.window import BLANK, cut_window, extent_of
from sparse_tracking.sparse.models.protocol import (
    LOOK_SHAPE,
    Explanation,
    Observation,
    StaticTemplates,
)

_MOMENTUM = 0.33  # The window moves by this share of the velocity, to see a stop. Tuned on SOT.
_VELOCITY_RATE = 0.4  # The velocity's learning rate. Tuned on SOT.
_FIRST_INNOVATION = 0.15  # Until it has been seen to move, a target may be jerky. Tuned on SOT.
_INNOVATION_RATE = 0.1  # Learning rate of the usual innovation. Tuned on SOT.
_LEAST_REACH = 0.15  # Sizes by which the smoothest target may be off its prediction. Tuned on SOT.
_REACH_GAIN = 3.0  # And by so many usual innovations more. Chosen.
_FAR = 1.0  # The reach around a box that the target was put in. Tuned on SOT.
_GROWTH_RATE = 0.2  # The growth's learning rate. Tuned on SOT.
_SLOW_GROWTH = 0.01  # The codes keep up with so much a frame; the rest is predicted. Tuned on SOT.
_ASPECT_PULL = 0.012  # By which proportions return to the first box's, a frame. Tuned on SOT.
_SMALLEST_SIDE = 4.0  # Pixels. A box shrinks no further. Chosen.
_LARGEST_SHARE = 1.5  # A box grows to at most this multiple of the image's side. Chosen.
_BACKGROUND_MATCH = 0.46  # The best match of scenery and occluders. Tuned on SOT.


class Learned(NamedTuple):
    """All that has been learned of a target. `first_templates` anchor the later ones."""

    appearance: appearance.Appearance
    averages: appearance.Averages
    first_templates: jax.Array


class State(NamedTuple):
    """A target's appearance and place.

    Attributes:
        learned: Works it out when first called, so a state that is not believed costs no
            learning.
        recent: What the last frame left.
        extent: The target's width and height in the window's pixels.
        first_box: Whose proportions are returned to.
        box: Where it is, with its own width and height.
        margin: What makes that the box to report.
        seed: Of the particles' noise.
        velocity: In pixels a frame.
        growth: The logarithm of the factor by which it grows in a frame.
        innovation: How far off its predicted place it usually is, as a share of its size.
        rotation: How far `box` is turned.
        policy: How much work its next frame gets.
        moved: Whether it was put in its box, not followed there.
    """

    learned: Callable[[], Learned]
    recent: step.Recent
    extent: Floats
    first_box: Box
    box: Box
    margin: Margin
    seed: int
    velocity: tuple[float, float] = (0.0, 0.0)
    growth: float = 0.0
    innovation: float = _FIRST_INNOVATION
    rotation: Rotation = Rotation()
    policy: ComputePolicy = ComputePolicy()
    moved: bool = False


class Guided:
    """A sparse tracker whose particles are guided by a correlation filter."""

    recognises = False

    def __init__(
        self, settings: GuidedSettings, device: str, static: StaticTemplates | None = None
    ) -> None:
        def compiled(function: Callable[..., Any], fixed: tuple[Any, ...], *examples: Any) -> Any:
            name = f"{function.__name__} {fixed!r}"
            return compile_for(device, functools.partial(function, *fixed), *examples, name=name)

        self._settings, self._first_policy = settings, ComputePolicy()
        pair = np.ones(2, np.float32)
        self._init = compile_for(device, appearance.init, BLANK, pair, name="init")
        example, averages = self._init(BLANK, pair)
        given = example, step.NOTHING_RECENT, BLANK, np.ones(5, np.float32)
        self._find = compiled(step.find, (settings, False), *given)
        self._find_fast = compiled(step.find, (settings, True), *given)
        known, sample = (example, averages, averages.templates), self._find(*given)[1]
        self._learn = compiled(appearance.learn, (settings,), *known, BLANK, sample, pair)
        shown = example, step.NOTHING_RECENT.usual_trivial, BLANK
        self._inspect = functools.cache(lambda: compiled(panel.inspect, (settings,), *shown))

    def init(self, image: Image, box: Box, seed: int) -> State:
        """Learn the target in `box`."""
        extent = extent_of(box, self._settings.search_area)
        window = cut_window(image, box, extent)

        def learned() -> Learned:
            first, averages = self._init(window, extent)
            return Learned(first, averages, averages.templates)

        # A detector's box is tight, so only a user's can have a margin.
        margin = Margin() if self._first_policy.frugal else margin_in(image, box)
        state = State(_Once(learned), step.NOTHING_RECENT, extent, box, box, margin, seed)
        return state._replace(policy=self._first_policy)

    def step(self, state: State, image: Image) -> tuple[State, Observation]:
        """Find the target in the next frame and learn from it."""
        last, policy, jumped = state.box, state.policy, state.moved
        rotation = state.rotation if jumped else state.rotation.ahead()
        across, down = (0.0, 0.0) if jumped else rotation.to_own_axes(*state.velocity)
        ahead = last if jumped else _ahead(state)
        window = cut_window(image, ahead, state.extent, rotation.angle)
        if window is BLANK:
            return state._replace(moved=True), Observation(*_outline(state), 0.0, 1.0)
        prediction = step.MotionPrior(
            (1 - _MOMENTUM) * across / last.w,
            (1 - _MOMENTUM) * down / last.h,
            _FAR if jumped else _LEAST_REACH + _REACH_GAIN * state.innovation,
            policy.frames > 0 and not jumped,
            zlib.crc32(b"%d %d" % (state.seed, policy.frames)) % step.NOISE_ROWS,
        )
        known = state.learned()
        given = known.appearance, state.recent, window, np.array(prediction, np.float32)
        # An update frame is done in full, so that the filter learns motion and the aid is known.
        due = policy.update_is_due(jumped=jumped)
        fast = policy.takes_fast_path and not due
        for find in (self._find_fast, self._find) if fast else (self._find,):
            recent, sample, found = find(*given)
            numbers = np.asarray(found)
            *pose, turn, match, hidden, aid = numbers[:8].tolist()
            if policy.frugal or match >= FAST_PATH_MATCH:
                break
        box = _posed(ahead, pose, rotation, state.first_box, image.shape)
        if self._settings.rotation and not policy.frugal:
            state = state._replace(rotation=rotation.corrected(turn, match))
        policy = policy.after(match, aid if find is self._find else None)
        state = _followed(state, box, recent, policy)
        policy = state.policy
        if due or (policy.is_changing and not jumped):
            frames = np.array([policy.since_update, policy.frames], np.float32)

            def learned() -> Learned:
                newer, averages = self._learn(*known, window, sample, frames)
                return Learned(newer, averages, known.first_templates)

            state = state._replace(learned=_Once(learned), policy=policy._replace(since_update=0))
        look = numbers[8:].reshape(LOOK_SHAPE)
        return state, Observation(
            *_outline(state), match, hidden, look=look, chance=_BACKGROUND_MATCH
        )

    def move(self, state: State, box: Box, like: State | None = None) -> State:
        """Put the target in `box`, where the next frame is to find it at rest."""
        if like is not None and like.rotation.angle != state.rotation.angle:
            state = state._replace(box=like.box, margin=like.margin, rotation=like.rotation)
        own = state.rotation.fitted(state.margin.reported(state.box), box)
        margin, followed = state.margin.stretched(state.box, own)
        return state._replace(box=followed, margin=margin, moved=True)

    def frugal(self) -> "Guided":
        """Return it with the frugal compute policy. The compiled functions are shared."""
        model = copy.copy(self)
        model._first_policy = ComputePolicy(frugal=True)
        return model

    def explain(self, state: State, image: Image) -> Explanation:
        """Show the dictionary, and how it explains the target."""
        window = cut_window(image, state.box, state.extent, state.rotation.angle)
        parts = self._inspect()(state.learned().appearance, state.recent.usual_trivial, window)
        return panel.draw_panel(image, state.box, state.rotation, jax.device_get(parts))


class _Once:
    """Calls a function when its value is first wanted, and then lets go of what that held."""

    def __init__(self, work: Callable[[], Learned]) -> None:
        self._held: Learned | Callable[[], Learned] = work

    def __call__(self) -> Learned:
        held = self._held
        self._held = value = held if isinstance(held, Learned) else held()
        return value


def _outline(state: State) -> tuple[Box, NDArray[np.float64]]:
    """Return the upright box and the corners that are reported."""
    own, angle = state.margin.reported(state.box), state.rotation.reported
    return own.enclosing(angle), own.turned(angle)


def _ahead(state: State) -> Box:
    """Return the box around which the next frame is searched."""
    (x, y), (across, down), (_, _, w, h) = state.box.centre, state.velocity, state.box
    # The size of a target that bends would run away, if its own changes fed it.
    haste = max(abs(state.growth) - _SLOW_GROWTH, 0.0) if state.policy.is_rigid else 0.0
    factor = math.exp(math.copysign(haste, state.growth))
    return Box.around(x + _MOMENTUM * across, y + _MOMENTUM * down, factor * w, factor * h)


def _followed(state: State, box: Box, recent: step.Recent, policy: ComputePolicy) -> State:
    """Return the state after the target was found in `box`. A jump says nothing of its motion."""
    if state.moved:
        return state._replace(recent=recent, box=box, policy=policy, moved=False)
    (x, y), (last_x, last_y), (across, down) = box.centre, state.box.centre, state.velocity
    off_x, off_y = x - last_x - across, y - last_y - down
    innovation = math.hypot(off_x, off_y) / box.size
    return state._replace(
        recent=recent,
        box=box,
        policy=policy.missed_by(innovation),
        velocity=(across + _VELOCITY_RATE * off_x, down + _VELOCITY_RATE * off_y),
        growth=state.growth + _GROWTH_RATE * (math.log(box.size / state.box.size) - state.growth),
        innovation=state.innovation + _INNOVATION_RATE * (innovation - state.innovation),
    )


def _posed(
    box: Box, pose: list[float], rotation: Rotation, first: Box, shape: tuple[int, ...]
) -> Box:
    """Return `box` changed by `pose`, and drawn a little towards the first box's proportions."""
    x, y, scale, aspect = pose
    aspect -= _ASPECT_PULL * math.log(box.w * first.h / (box.h * first.w)) / 2
    across, down = rotation.to_image_axes(x * box.w, y * box.h)
    x, w = _bounded(box.centre[0] + across, box.w, scale + aspect, shape[1])
    y, h = _bounded(box.centre[1] + down, box.h, scale - aspect, shape[0])
    return Box.around(x, y, w, h)


def _bounded(centre: float, side: float, growth: float, limit: int) -> tuple[float, float]:
    """Keep one axis of a box near the image. A side that was given beyond the bounds stays."""
    least, most = min(side, _SMALLEST_SIDE), max(side, _LARGEST_SHARE * limit)
    centre = min(max(centre, -side / 2), limit + side / 2)
    return centre, min(max(side * math.exp(growth), least), most)
