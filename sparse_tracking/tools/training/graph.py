"""A YOLOX ONNX graph as a JAX function of its weights."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import onnx
from jax import Array
from onnx import numpy_helper

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Floats
from sparse_tracking.tools.training import operators

_ADVICE = "export it in float32 with YOLOX's own tools/export_onnx.py"
_AXES = {1: 2, 2: 0, 3: 1}
"""From ONNX's batch, channel, row and column to our row, column and channel."""


class Layer(NamedTuple):
    """A convolution's kernel `(rows, columns, inputs, outputs)` and bias, or like arrays."""

    kernel: Any
    bias: Any


Weights = dict[str, Layer]
"""By the name of each convolution's output."""


class Head(NamedTuple):
    """The names of one stride's last convolutions, and of the output that joins them."""

    box: str
    objectness: str
    classes: str
    joined: str


class _Step(NamedTuple):
    output: str
    inputs: list[str]
    function: Callable[..., Array]


class Graph:
    """The part of a YOLOX export that has weights: from the picture to the heads' logits.

    Attributes:
        model: As it was read.
        heads: From the finest stride to the coarsest.
        weights: Those of the file.
        strides: By name, how many input pixels a cell of each feature map spans.

    Raises:
        InputError: It has an operator, or a layout, that YOLOX has not.
    """

    def __init__(self, model: onnx.ModelProto) -> None:
        self.model = model
        self._constants = {one.name: numpy_helper.to_array(one) for one in model.graph.initializer}
        self._input = next(one.name for one in model.graph.input if one.name not in self._constants)
        self._nodes = {name: node for node in model.graph.node for name in node.output}
        self.weights: Weights = {}
        self.strides = {self._input: 1.0}
        self._steps: list[_Step] = []
        heads = [head for node in model.graph.node if (head := self._head(node))]
        # With no head, an operator that hides it is the more useful thing to name.
        for node in () if heads else model.graph.node:
            if "Quant" in node.op_type or node.op_type.startswith(("QLinear", "ConvInteger")):
                raise _unknown(node)
        if not heads:
            raise InputError(f"it lacks YOLOX's heads of box, objectness and classes; {_ADVICE}")
        for head in heads:
            for name in head[:3]:
                self._add(name)
        self.heads = sorted(heads, key=lambda head: self.strides[head.box])

    def last_within(self, stride: int) -> list[str]:
        """Return the feature maps of at most that stride from which coarser ones are made."""
        coarse = (step for step in self._steps if self.strides[step.output] > stride)
        return sorted({n for step in coarse for n in step.inputs if self.strides[n] <= stride})

    def logits(self, weights: Mapping[str, Layer], maps: Mapping[str, Array]) -> Array:
        """Return a row for each cell: four numbers of a box, and the logits of its scores.

        `maps` are those of `last_within`, as `(rows, columns, channels)`.
        """
        values = dict(maps)
        for output, inputs, function in self._steps:
            if all(name in values for name in inputs):
                own = [weights[output]] if output in self.weights else []
                values[output] = function(*(values[name] for name in inputs), *own)
        grids = [jnp.concatenate([values[name] for name in head[:3]], 2) for head in self.heads]
        return jnp.concatenate([grid.reshape(-1, grid.shape[2]) for grid in grids])

    def outputs(self, weights: Mapping[str, Layer], planes: Floats) -> Array:
        """Return what the ONNX file gives for planes `(channels, rows, columns)`, undecoded."""
        rows = self.logits(weights, {self._input: jnp.transpose(planes, (1, 2, 0))})
        return jnp.concatenate([rows[:, :4], jax.nn.sigmoid(rows[:, 4:])], axis=1)

    def _head(self, node: onnx.NodeProto) -> Head | None:
        parts = [self._nodes.get(name) for name in node.input]
        kinds = [part.op_type if part else "" for part in parts]
        if node.op_type != "Concat" or kinds != ["Conv", "Sigmoid", "Sigmoid"]:
            return None
        objectness, classes = (self._nodes[name].input[0] for name in node.input[1:])
        return Head(node.input[0], objectness, classes, node.output[0])

    def _add(self, name: str) -> None:
        """Add the step that computes `name`, after those that it needs."""
        waiting = [name]
        while waiting:  # A large YOLOX is deeper than Python's stack.
            name = waiting.pop()
            if name in self.strides:
                continue
            if name not in self._nodes:
                raise InputError(f"it computes with the constant {name}; {_ADVICE}")
            inputs, function, stride = self._read(self._nodes[name])
            if missing := [one for one in inputs if one not in self.strides]:
                waiting += [name, *missing]
            else:
                self._steps.append(_Step(name, inputs, function))
                self.strides[name] = self.strides[inputs[0]] * stride

    def _read(self, node: onnx.NodeProto) -> tuple[list[str], Callable[..., Array], float]:
        """Return a node's feature maps, its function of them, and by how much it shrinks rows."""
        given = {one.name: onnx.helper.get_attribute_value(one) for one in node.attribute}
        kind, inputs = node.op_type, list(node.input)
        if kind == "Conv":
            return inputs[:1], *self._convolution(node, given)
        if kind == "Slice":
            return inputs[:1], *self._slice(node)
        if kind == "Mul" and (gate := self._nodes.get(inputs[1])):
            if (gate.op_type, gate.input[:1]) == ("Sigmoid", inputs[:1]):
                return inputs[:1], operators.silu, 1
        elif kind == "Concat" and given["axis"] == 1:
            return inputs, lambda *parts: jnp.concatenate(parts, axis=2), 1
        elif kind == "MaxPool" and _is_centred(given, side := given["kernel_shape"][0], 1):
            return inputs, functools.partial(operators.max_pool, side=side), 1
        elif kind == "Resize" and given.get("mode", b"nearest") == b"nearest":
            if self._constant(inputs[-1]).tolist() == [1, 1, 2, 2]:
                return inputs[:1], operators.doubled, 0.5
        elif kind == "LeakyRelu":
            return inputs, lambda x: jax.nn.leaky_relu(x, given.get("alpha", 0.01)), 1
        elif plain := {"Add": jnp.add, "Relu": jax.nn.relu, "Identity": jnp.asarray}.get(kind):
            return inputs, plain, 1  # type: ignore[return-value]
        raise _unknown(node)

    def _convolution(
        self, node: onnx.NodeProto, given: dict[str, Any]
    ) -> tuple[Callable[..., Array], int]:
        kernel, name = self._constant(node.input[1]), node.output[0]
        bias = self._constant(node.input[2]) if node.input[2:] else np.zeros(len(kernel), "f")
        groups, stride = given.get("group", 1), given.get("strides", [1])[0]
        if kernel.dtype != np.float32:
            raise InputError(f"its Conv has weights in {kernel.dtype}; {_ADVICE}")
        by_channel = groups == len(kernel) > 1 and kernel.shape[1] == 1
        square = kernel.ndim == 4 and kernel.shape[2] == kernel.shape[3]
        usual = square and _is_centred(given, kernel.shape[2], stride)
        if not usual or (groups > 1 and not by_channel):
            raise _unknown(node)
        self.weights[name] = Layer(kernel.transpose(2, 3, 1, 0), bias)
        convolve = operators.depthwise if by_channel else operators.convolution
        return lambda x, own: convolve(x, own.kernel, stride) + own.bias[None, None], stride

    def _slice(self, node: onnx.NodeProto) -> tuple[Callable[..., Array], int]:
        if len(node.input) != 5:
            raise _unknown(node)
        index = [slice(None)] * 3
        numbers = (self._constant(name).tolist() for name in node.input[1:])
        for start, end, axis, step in zip(*numbers, strict=True):
            if axis % 4 not in _AXES:
                raise _unknown(node)
            index[_AXES[axis % 4]] = slice(start, end, step)
        return lambda x: x[tuple(index)], index[0].step or 1

    def _constant(self, name: str) -> Any:
        if name in self._constants:
            return self._constants[name]
        node = self._nodes.get(name)
        if node is None:
            raise InputError(f"{name!r} is an input where YOLOX has a constant; {_ADVICE}")
        if node.op_type == "Identity":
            return self._constant(node.input[0])
        if node.op_type != "Constant" or node.attribute[0].name != "value":
            raise _unknown(node)
        return numpy_helper.to_array(node.attribute[0].t)


def _is_centred(given: dict[str, Any], side: int, stride: int) -> bool:
    """Say whether a window is padded by half of its side, undilated, with one stride both ways."""
    return (
        side % 2 == 1
        and set(given.get("pads", [0])) == {side // 2}
        and set(given.get("dilations", [1])) == {1}
        and set(given.get("strides", [1])) == {stride}
    )


def _unknown(node: onnx.NodeProto) -> InputError:
    return InputError(
        f"its operator {node.op_type} (output {node.output[0]}) cannot be trained, at least in "
        f"that form; {_ADVICE}"
    )
