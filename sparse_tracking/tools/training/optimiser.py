"""Gradient descent on a graph's weights."""

import concurrent.futures
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sparse_tracking.detection.network.preprocessing import Preprocessing, preprocess
from sparse_tracking.detection.network.session import Session
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.imaging.images import Floats
from sparse_tracking.runtime import compile_for
from sparse_tracking.tools.training.augmentation import SHAPE, Augmenter
from sparse_tracking.tools.training.export import first_layers
from sparse_tracking.tools.training.graph import Graph, Layer, Weights
from sparse_tracking.tools.training.loss import Cells, Targets, detection_loss

BATCH = 4
"""Pictures a step. Each has a pass of its own, so this many cores can share a step."""

_LEARNING_RATE = 1.5e-3  # As a share of a filter's RMS. Tuned on held-out thermal streets.
_LAST_RATE = 0.05  # The share of that at which the cosine schedule ends.
_WARM_UP = 0.04  # The share of the budget in which the rate rises.
_FROZEN_STRIDE = 4  # Training layers this fine doubles the time and gains nothing.
_AVERAGED = 0.15  # The moving average of the weights spans about this share of the steps so far.
_LARGEST_GRADIENT = 10.0


class _State(NamedTuple):
    weights: Any
    average: Any
    adam: Any


def cells_of(graph: Graph) -> Cells:
    """Return the output's cells for a training picture."""
    return Cells.of(SHAPE, [round(graph.strides[head.box]) for head in graph.heads])


class Optimiser:
    """Adam, from `weights` on. Its results do not depend on the number of threads.

    An export has its batch normalisation folded in, which leaves filters of very different
    sizes. So each weight's step is scaled by the RMS of its filter.
    """

    def __init__(
        self,
        graph: Graph,
        weights: Weights,
        pictures: Augmenter,
        preprocessing: Preprocessing,
        seed: int,
    ) -> None:
        self._graph, self._first, self._cells = graph, weights, cells_of(graph)
        self._pictures, self._preprocessing, self._seed = pictures, preprocessing, seed
        self.steps = 0
        # The frozen layers run in ONNX Runtime, which is quicker.
        frozen = first_layers(graph, graph.last_within(_FROZEN_STRIDE))
        self._frozen = Session(frozen, NetworkSettings())
        trained = {
            name: one for name, one in weights.items() if graph.strides[name] > _FROZEN_STRIDE
        }
        self._trained, flat = trained, _flat(trained)
        scales = _flat({name: _step_sizes(layer) for name, layer in trained.items()})
        adam = optax.chain(
            optax.clip_by_global_norm(_LARGEST_GRADIENT), optax.scale_by_adam(b2=0.99)
        )
        self._state = _State(flat, flat, adam.init(flat))
        self._gradient = compile_for(
            "cpu", jax.value_and_grad(self._loss, has_aux=True), trained, *self._picture(0)
        )
        one = np.float32(1)
        update = functools.partial(_update, adam)
        self._scales = scales
        self._update = compile_for("cpu", update, self._state, scales, [flat] * BATCH, *[one] * 3)

    @property
    def weights(self) -> Weights:
        """The moving average of the weights, which is steadier than the last of them."""
        return self._first | self._shaped(self._state.average)

    def step(self, progress: float, pool: concurrent.futures.Executor) -> float:
        """Learn from one batch, when the share `progress` of the budget is spent.

        Returns:
            The loss for each cell that answers for a box. Unless it is finite, nothing is learned.
        """
        weights = self._shaped(self._state.weights)

        def one_pass(number: int) -> tuple[float, float, Floats]:
            (loss, cells), gradient = self._gradient(weights, *self._picture(number))
            return float(loss), float(cells), _flat(gradient)

        numbers = range(self.steps * BATCH, (self.steps + 1) * BATCH)
        losses, cells, gradients = zip(*pool.map(one_pass, numbers), strict=True)
        count = max(sum(cells), BATCH)
        self.steps += 1
        rate = _LAST_RATE + (1 - _LAST_RATE) * (1 + np.cos(np.pi * progress)) / 2
        rate *= _LEARNING_RATE * min(progress / _WARM_UP + _LAST_RATE, 1)
        factors = np.array([count, rate, 1 / (1 + _AVERAGED * self.steps)], np.float32)
        if np.isfinite(sum(losses)):
            self._state = self._update(self._state, self._scales, list(gradients), *factors)
        return float(sum(losses) / count)

    def _picture(self, number: int) -> tuple[dict[str, Floats], Targets]:
        picture, targets = self._pictures.draw(np.random.default_rng([self._seed, number]))
        maps = self._frozen.run(preprocess(picture, SHAPE, self._preprocessing)[0])
        return {name: one[0].transpose(1, 2, 0).copy() for name, one in maps.items()}, targets

    def _loss(
        self, trained: Weights, maps: dict[str, Array], targets: Targets
    ) -> tuple[Array, Array]:
        logits = self._graph.logits(trained, maps)
        return detection_loss(logits, targets, self._cells)

    def _shaped(self, flat: Array) -> Weights:
        """Undo `_flat`."""
        leaves, tree = jax.tree.flatten(self._trained)
        parts = np.split(np.asarray(flat), np.cumsum([leaf.size for leaf in leaves[:-1]]))
        shaped = (part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True))
        return dict(jax.tree.unflatten(tree, shaped))


def _flat(weights: Weights) -> Floats:
    """Return one vector. NumPy joins and cuts it several times as fast as XLA."""
    return np.concatenate([np.ravel(np.asarray(leaf)) for leaf in jax.tree.leaves(weights)])


def _step_sizes(layer: Layer) -> Layer:
    rms = np.sqrt(np.mean(layer.kernel**2, axis=(0, 1, 2)))
    return Layer(np.broadcast_to(rms, layer.kernel.shape), np.ones_like(layer.bias))


def _update(
    adam: optax.GradientTransformation,
    state: _State,
    scales: Array,
    gradients: list[Array],
    cells: Array,
    rate: Array,
    share: Array,
) -> _State:
    gradient = functools.reduce(jnp.add, gradients) * scales / cells
    with jax.numpy_dtype_promotion("standard"):  # Optax raises a float to a whole power.
        direction, moments = adam.update(gradient, state.adam)
    weights = state.weights - rate * scales * direction
    return _State(weights, state.average + share * (weights - state.average), moments)
