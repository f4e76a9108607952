"""An appearance model inside the particle filter: all that the papers' five trackers share."""

import abc
import math
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.boxes import Box, share_inside
from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.runtime import compile_for, find_device
from sparse_tracking.sparse.models.parts import particles, warps, windows
from sparse_tracking.sparse.models.parts.particles import FilterSettings
from sparse_tracking.sparse.models.parts.patches import occlusion, share_of_box
from sparse_tracking.sparse.models.parts.warps import Grid, Pose, SearchWindow
from sparse_tracking.sparse.models.protocol import Explanation, Observation
from sparse_tracking.sparse.solvers.trivial import Code, sparse_code

SettingsT = TypeVar("SettingsT", bound=FilterSettings)
MemoryT = TypeVar("MemoryT")
Shape = tuple[int, int]

_SMALLEST_SIDE = 2.0
_LARGEST_SIDE = 1.5
_LARGEST_SKEW = 0.5
_WIDEST_CLOUD = 0.3
_DETAIL, _LEAST_DETAIL = 4.5, 80
"""A window is cropped at so many times a patch's side: it is two to three patches wide."""

# A frame's few numbers go in one array, since handing over each array has a fixed cost.
_POSE, _ZOOM, _NOISE, _PLACE = slice(0, 6), slice(6, 8), slice(8, 14), 14


class Fit(NamedTuple):
    """How a model explains one patch.

    Attributes:
        patch: `(pixels,)`, normalised as the model does it.
        reconstruction: `(pixels,)`.
        templates: `(count, pixels)`, to show.
        details: Whatever else the model's `learn` needs.
        class_scores: `(classes,)`, where the model codes over a gallery.
    """

    patch: jax.Array
    reconstruction: jax.Array
    templates: jax.Array
    details: Any = None
    class_scores: jax.Array | None = None


class Sight(NamedTuple):
    """The target as it was found in a frame: what a model may learn from.

    Attributes:
        window: That was searched.
        pose: `(6,)`.
        fit: Of this frame's patch.
        occluded_share: Of the box.
        look: `(pixels, 1)`, the running mean of the patches as they were cut. A frame's error of
            position, its background and a passing occluder average out of it.
    """

    window: SearchWindow
    pose: jax.Array
    fit: Fit
    occluded_share: jax.Array
    look: jax.Array


class _Belief(NamedTuple):
    offsets: Any
    memory: Any
    look: Any


class _State(NamedTuple):
    belief: _Belief
    places: tuple[Pose, ...]
    shape: Shape
    seed: int
    frames: int


class ParticleModel(abc.ABC, Generic[SettingsT, MemoryT]):
    """A `Model` made of four pure functions over a subclass's memory of the target.

    Args:
        settings: The subclass's.
        device: Where to compile for.
        shapes: The patch shapes to choose from by the first box. They have one number of pixels,
            so that one compilation serves them all.
        pictures: Crops of whole boxes, known beforehand. `start` gets their patches.
    """

    recognises = False

    def __init__(
        self,
        settings: SettingsT,
        device: str,
        shapes: Sequence[Shape],
        pictures: Sequence[Image] = (),
    ) -> None:
        self.settings = settings
        grids = {
            shape: warps.make_grid(shape, settings.context, settings.taper) for shape in shapes
        }
        self._grids = jax.device_put(grids, find_device(device))
        self._known = {shape: self._patches_of(pictures, shape) for shape in shapes}
        self._at_rest = np.zeros((6, settings.particles // settings.rounds), np.float32)
        view = self._view(np.zeros((2, 2), np.uint8), np.zeros(6), shapes[0])
        first = (self._known[shapes[0]], *view)
        self._init = compile_for(device, self._first_belief, *first)
        belief = jax.eval_shape(self._first_belief, *first)
        self._step = compile_for(device, self._next_belief, belief, *view)
        self._explain = compile_for(device, self._panel, belief, *view)

    @abc.abstractmethod
    def start(self, window: SearchWindow, pose: jax.Array, known: jax.Array) -> MemoryT:
        """Learn the target at `pose`. `known` is `(pixels, pictures)`."""

    @abc.abstractmethod
    def weigh(self, memory: MemoryT, window: SearchWindow, poses: jax.Array) -> jax.Array:
        """Return the log likelihoods of `(6, count)` poses, up to a constant."""

    @abc.abstractmethod
    def fit(self, memory: MemoryT, patch: jax.Array) -> Fit:
        """Explain one patch, `(pixels, 1)` as it was cut."""

    @abc.abstractmethod
    def learn(self, memory: MemoryT, sight: Sight) -> MemoryT:
        """Learn from the target as it was found."""

    def coefficients(self, memory: MemoryT, fit: Fit) -> Code:
        """Return a code to show: Mei and Ling's, unless the model has its own."""
        return sparse_code(fit.templates, fit.patch)

    def first_patches(self, window: SearchWindow, pose: jax.Array, count: int) -> jax.Array:
        """Return `(pixels, count)`: the patch at `pose`, then slightly displaced ones."""
        offsets = warps.perturbations(count, self.settings.perturbation)
        return warps.cut(window, warps.displaced(pose, offsets))

    def init(self, image: Image, box: Box, seed: int) -> _State:
        """Learn the target in `box` and return the first state."""
        pose = warps.pose_of(box)
        shape = min(self._grids, key=lambda s: abs(math.log(s[1] / s[0] * box.h / box.w)))
        belief = self._init(self._known[shape], *self._view(image, pose, shape))
        return _State(belief, (pose,), shape, seed, 0)

    def step(self, state: _State, image: Image) -> tuple[_State, Observation]:
        """Find the target in the next frame and learn from it."""
        expected = particles.predict(state.places, self.settings.momentum)
        place = particles.table_place(state.seed, state.frames)
        belief, found = self._step(state.belief, *self._view(image, expected, state.shape, place))
        numbers = np.asarray(found)
        pose = _within(image, expected + numbers[:6])
        match, occluded_share = numbers[6:8].tolist()
        scores = numbers[8:] if len(numbers) > 8 else None
        box = warps.box_of(pose)
        # Beyond the frame the border is repeated, and a match with that proves nothing.
        match *= share_inside(box, image.shape)
        seen = Observation(box, warps.corners_of(pose), match, occluded_share, scores)
        places = particles.remember_place(state.places, pose)
        return _State(belief, places, state.shape, state.seed, state.frames + 1), seen

    def move(self, state: _State, box: Box, like: _State | None = None) -> _State:
        """Put the target at rest in `box`, and keep its appearance."""
        pose = np.concatenate([warps.pose_of(box)[:4], (like or state).places[-1][4:]])
        return state._replace(belief=state.belief._replace(offsets=self._at_rest), places=(pose,))

    def frugal(self) -> "ParticleModel":
        """Return itself: the papers' trackers have no cheaper step."""
        return self

    def explain(self, state: _State, image: Image) -> Explanation:
        """Show how `state` explains `image`, the frame that it came from."""
        view = self._view(image, state.places[-1], state.shape)
        *pictures, code, weights = map(np.array, self._explain(state.belief, *view))
        templates, patch, reconstruction, mask, trivial = (
            picture.reshape(*picture.shape[:-1], *state.shape) for picture in pictures
        )
        poses = state.places[-1] + np.asarray(state.belief.offsets).T
        corners = np.array([warps.corners_of(pose) for pose in poses])
        return Explanation(templates, patch, reconstruction, mask, code, trivial, corners, weights)

    def _view(
        self, image: Image, pose: Pose, shape: Shape, place: int = 0
    ) -> tuple[Floats, Floats, Grid]:
        """Return the arguments that `_unpacked` turns into a window around `pose`."""
        box, context = warps.box_of(pose), self.settings.context
        noise = particles.deviations(self.settings, box.size)
        growth = context * (1.05 + particles.REACH * noise[2])
        margin = particles.reach(self.settings) * noise[0]
        width, height = (growth * side + 2 * margin for side in warps.extent_of(pose))
        pixels = windows.search_window(
            image,
            Box.around(*box.centre, width, height),
            spacing=(context * box.w / shape[1], context * box.h / shape[0]),
            detail=min(max(round(_DETAIL * max(shape)), _LEAST_DETAIL), windows.SIDE),
            surround=self.settings.surround,
        )
        zoom = windows.SIDE / width, windows.SIDE / height
        numbers = np.array([0, 0, *pose[2:].tolist(), *zoom, *noise, place], np.float32)
        return pixels, numbers, self._grids[shape]

    def _patches_of(self, pictures: Sequence[Image], shape: Shape) -> Floats:
        patches = np.zeros((shape[0] * shape[1], len(pictures)), np.float32)
        for patch, picture in zip(patches.T, pictures, strict=True):
            rows, columns = picture.shape[:2]
            pose = warps.pose_of(Box(0, 0, columns, rows))
            pixels, numbers, grid = self._view(picture, pose, shape)
            scale = numbers[_ZOOM] * (columns, rows)
            places = np.asarray(grid.points) * scale[:, None] + windows.SIDE / 2
            patch[:] = pixels[places[1].astype(int), places[0].astype(int)]
            patch *= np.asarray(grid.weights)
        return patches

    def _first_belief(self, known: jax.Array, *view: Any) -> _Belief:
        window, pose = _unpacked(*view)
        look = warps.cut(window, pose[:, None])
        return _Belief(jnp.asarray(self._at_rest), self.start(window, pose, known), look)

    def _next_belief(
        self, belief: _Belief, pixels: jax.Array, numbers: jax.Array, grid: Grid
    ) -> tuple[_Belief, jax.Array]:
        window, expected = _unpacked(pixels, numbers, grid)

        def posterior(poses: jax.Array) -> jax.Array:
            strayed = jnp.hypot(poses[0], poses[1]) / jnp.maximum(numbers[_NOISE][0], 1e-3)
            prior = self.settings.growth * poses[2] - self.settings.restraint * strayed
            return self.weigh(belief.memory, window, poses) + prior

        poses, pose = particles.search(
            expected[:, None] + belief.offsets,
            particles.draw(numbers[_PLACE].astype(jnp.int32), numbers[_NOISE], self.settings),
            posterior,
            self.settings.estimate,
        )
        patch = warps.cut(window, pose[:, None])
        fit = self.fit(belief.memory, patch)
        look = belief.look + self.settings.blend * (patch - belief.look)
        hidden = share_of_box(window.grid, occlusion(window.grid, fit.patch, fit.reconstruction))
        memory = self.learn(belief.memory, Sight(window, pose, fit, hidden, look))
        found = [pose - expected, jnp.stack([_match(fit), hidden])]
        if fit.class_scores is not None:
            found.append(fit.class_scores)
        # Along a plain edge nothing holds the particles together, and they would leave the window.
        limits = jnp.where(np.arange(6) < 2, jnp.exp(pose[2]), 1)[:, None] * _WIDEST_CLOUD
        offsets = jnp.clip(poses - pose[:, None], -limits, limits)
        return _Belief(offsets, memory, look), jnp.concatenate(found)

    def _panel(self, belief: _Belief, *view: Any) -> tuple[jax.Array, ...]:
        window, pose = _unpacked(*view)
        fit = self.fit(belief.memory, warps.cut(window, pose[:, None]))
        mask = occlusion(window.grid, fit.patch, fit.reconstruction)
        code, trivial = self.coefficients(belief.memory, fit)
        weights = jax.nn.softmax(self.weigh(belief.memory, window, pose[:, None] + belief.offsets))
        return fit.templates, fit.patch, fit.reconstruction, mask, trivial, code, weights


def _unpacked(pixels: jax.Array, numbers: jax.Array, grid: Grid) -> tuple[SearchWindow, jax.Array]:
    """Return the window and the pose at its centre."""
    return SearchWindow(pixels, numbers[_ZOOM], grid), numbers[_POSE]


def _match(fit: Fit) -> jax.Array:
    """Return the cosine between the patch and its reconstruction; 0 for a flat patch.

    The share of the energy that is explained falls twice as fast. Confidence would take a turn of
    the target for its loss, and stop the learning that the turn calls for.
    """
    lengths = jnp.linalg.norm(fit.patch) * jnp.linalg.norm(fit.reconstruction)
    return jnp.clip(fit.patch @ fit.reconstruction / (lengths + 1e-6), 0, 1)


def _within(image: Image, pose: Pose) -> Pose:
    """Keep the box touching the frame, and from vanishing or growing without bound."""
    x, y, size, aspect, rotation, skew = pose.tolist()
    rows, columns = image.shape[:2]
    width, height = (
        min(max(side, math.log(_SMALLEST_SIDE)), math.log(_LARGEST_SIDE * limit))
        for side, limit in ((size + aspect, columns), (size - aspect, rows))
    )
    across, down = math.exp(width) / 2, math.exp(height) / 2
    x, y = min(max(x, -across), columns + across), min(max(y, -down), rows + down)
    skew = min(max(skew, -_LARGEST_SKEW), _LARGEST_SKEW)
    return np.array([x, y, (width + height) / 2, (width - height) / 2, rotation, skew])
