"""DETR's forward pass as an ONNX graph, built from its weights.

Carion et al., "End-to-End Object Detection with Transformers": a ResNet, then a transformer whose
queries each give a class and a box. The weights are named as Hugging Face publishes them.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, NDArray
from onnx import helper, numpy_helper

_BACKBONE = "model.backbone.conv_encoder.model"
_EPSILON = 1e-5  # Of both the batch and the layer norms.
_TEMPERATURE = 10_000.0  # The longest wavelength of the position code.
_OPSET, _IR_VERSION = 17, 8  # The first with LayerNormalization.

# Winograd's F(4, 3), from Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks".
_OF_PIXELS = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ]
)
_OF_KERNEL = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)
_OF_PRODUCTS = np.array(
    [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]]
)
_LEAST_TILED = 256  # With fewer channels, the transforms cost what they save.


def build_graph(weights: Mapping[str, NDArray[Any]], heads: int, *, tiled: bool) -> bytes:
    """Return a graph from `pixel_values` of any size to `logits` and `pred_boxes`.

    `tiled` writes the wide convolutions in Winograd's form, which ONNX Runtime lacks on a CPU.
    """
    graph = _Graph(weights, heads, tiled)
    features = graph.convolve(graph.resnet("pixel_values"), "model.input_projection")
    positions = graph.positions(features)
    tokens = graph.node("Transpose", graph.reshape(features, graph.width, -1), perm=(1, 0))
    answers = graph.decode(graph.encode(tokens, positions), positions)
    boxes = answers
    for layer, after in enumerate(("Relu", "Relu", "Sigmoid")):
        boxes = graph.node(after, graph.linear(boxes, f"bbox_predictor.layers.{layer}"))
    return graph.finish(logits=graph.linear(answers, "class_labels_classifier"), pred_boxes=boxes)


class _Graph:
    """Appends nodes. A value is the name of a tensor; tokens are `(count, width)`."""

    def __init__(self, weights: Mapping[str, NDArray[Any]], heads: int, tiled: bool) -> None:
        self._weights, self._heads, self._tiled = weights, heads, tiled
        self._queries = weights["model.query_position_embeddings.weight"]
        self.width = self._queries.shape[1]
        self._model = onnx.ModelProto(
            ir_version=_IR_VERSION, opset_import=[helper.make_opsetid("", _OPSET)]
        )

    def node(self, kind: str, *inputs: str, **attributes: Any) -> str:
        name = f"{kind}{len(self._model.graph.node)}"
        self._model.graph.node.append(helper.make_node(kind, inputs, [name], **attributes))
        return name

    def constant(self, value: ArrayLike, kind: type = np.float32) -> str:
        name = f"constant{len(self._model.graph.initializer)}"
        self._model.graph.initializer.append(numpy_helper.from_array(np.asarray(value, kind), name))
        return name

    def reshape(self, value: str, *shape: int) -> str:
        return self.node("Reshape", value, self.constant(shape, np.int64))

    def finish(self, **outputs: str) -> bytes:
        graph, floats = self._model.graph, onnx.TensorProto.FLOAT
        graph.name = "detr"
        graph.input.append(helper.make_tensor_value_info("pixel_values", floats, (1, 3, "h", "w")))
        for name, value in outputs.items():
            axes = self.constant([0], np.int64)
            graph.node.append(helper.make_node("Unsqueeze", [value, axes], [name]))
            graph.output.append(helper.make_tensor_value_info(name, floats, None))
        return bytes(self._model.SerializeToString())

    def _numbered(self, prefix: str, part: str) -> Iterator[str]:
        """Yield `prefix.0`, `prefix.1` and so on, while there are weights for their `part`."""
        names = (f"{prefix}.{number}" for number in itertools.count())
        return itertools.takewhile(lambda name: f"{name}.{part}.weight" in self._weights, names)

    def convolve(self, value: str, name: str, norm: str = "", stride: int = 1) -> str:
        """Convolve, with the frozen batch norm that follows folded into the kernel."""
        kernel = self._weights[f"{name}.weight"]
        if norm:
            parts = ("weight", "bias", "running_mean", "running_var")
            gain, shift, mean, variance = (self._weights[f"{norm}.{part}"] for part in parts)
            gain = gain / np.sqrt(variance + _EPSILON)
            kernel, bias = kernel * gain[:, None, None, None], shift - mean * gain
        else:
            bias = self._weights[f"{name}.bias"]
        if self._tiled and stride == 1 and kernel.shape[2] == 3 and len(kernel) >= _LEAST_TILED:
            return self.node("Add", self._tile(value, kernel), self.constant(bias[:, None, None]))
        inputs = value, self.constant(kernel), self.constant(bias)
        return self.node("Conv", *inputs, strides=[stride] * 2, pads=[kernel.shape[2] // 2] * 4)

    def _tile(self, value: str, kernel: NDArray[Any]) -> str:
        """Convolve by 3x3 in tiles of 4x4, each of which takes 36 products instead of 144."""
        of_pixels, of_kernel, of_products = (
            np.kron(one, one).astype(np.float32) for one in (_OF_PIXELS, _OF_KERNEL, _OF_PRODUCTS)
        )
        planes = self.node("Transpose", value, perm=(1, 0, 2, 3))
        filters = self.constant(of_pixels.reshape(36, 1, 6, 6))
        tiles = self.node("Conv", planes, filters, strides=(4, 4), pads=(1, 1, 4, 4))
        columns = self.node("Transpose", self.reshape(tiles, 0, 0, -1), perm=(1, 0, 2))
        mixes = self.constant(np.tensordot(of_kernel, kernel.reshape(*kernel.shape[:2], 9), (1, 2)))
        products = self.reshape(self.node("MatMul", mixes, columns), 36, -1)
        pixels = self.node("MatMul", self.constant(of_products), products)
        grid = self.constant((1, -1), np.int64), self.node("Shape", tiles, start=2)
        stacked = self.node("Reshape", pixels, self.node("Concat", *grid, axis=0))
        whole = self.node("DepthToSpace", stacked, blocksize=4)
        starts, axes = (self.constant(pair, np.int64) for pair in ((0, 0), (2, 3)))
        return self.node("Slice", whole, starts, self.node("Shape", value, start=2), axes)

    def resnet(self, value: str) -> str:
        value = self.node("Relu", self.convolve(value, f"{_BACKBONE}.conv1", f"{_BACKBONE}.bn1", 2))
        value = self.node("MaxPool", value, kernel_shape=(3, 3), strides=(2, 2), pads=[1] * 4)
        for stage in (1, 2, 3, 4):
            for number, block in enumerate(self._numbered(f"{_BACKBONE}.layer{stage}", "conv1")):
                stride = 2 if stage > 1 and number == 0 else 1
                inner = value
                for step, its in ((1, 1), (2, stride), (3, 1)):
                    inner = self.convolve(inner, f"{block}.conv{step}", f"{block}.bn{step}", its)
                    inner = self.node("Relu", inner) if step < 3 else inner
                if number == 0:
                    shortcut = f"{block}.downsample"
                    value = self.convolve(value, f"{shortcut}.0", f"{shortcut}.1", stride)
                value = self.node("Relu", self.node("Add", inner, value))
        return value

    def positions(self, features: str) -> str:
        """Return each cell's code: sines and cosines of its row, then of its column."""
        one = numpy_helper.from_array(np.ones(1, np.float32))
        ones = self.node("ConstantOfShape", self.node("Shape", features, start=2), value=one)
        order = np.arange(self.width // 2)
        rates = self.constant(2 * np.pi / _TEMPERATURE ** (order // 2 * 2 / len(order)))
        phases = self.constant(order % 2 * np.pi / 2)  # A cosine is a sine a quarter turn on.
        codes = []
        for axis in (0, 1):
            counts = self.node("CumSum", ones, self.constant(axis, np.int64))
            shares = self.reshape(self.node("Div", counts, self.node("ReduceMax", counts)), -1, 1)
            angles = self.node("Add", self.node("Mul", shares, rates), phases)
            codes.append(self.node("Sin", angles))
        return self.node("Concat", *codes, axis=1)

    def linear(self, value: str, name: str, gain: float = 1.0) -> str:
        weight, bias = (self._weights[f"{name}.{part}"] * gain for part in ("weight", "bias"))
        return self.node("Gemm", value, self.constant(weight), self.constant(bias), transB=1)

    def _normalise(self, value: str, name: str) -> str:
        gain, shift = (self.constant(self._weights[f"{name}.{p}"]) for p in ("weight", "bias"))
        return self.node("LayerNormalization", value, gain, shift, epsilon=_EPSILON)

    def _attend(self, name: str, tokens: str, places: str, memory: str, its_places: str) -> str:
        """Let `tokens` read `memory`. Places are added to queries and keys, never to values."""
        depth = self.width // self._heads

        def by_head(value: str, part: str, order: tuple[int, ...], gain: float = 1.0) -> str:
            projected = self.linear(value, f"{name}.{part}_proj", gain)
            return self.node("Transpose", self.reshape(projected, 0, -1, depth), perm=order)

        queries = by_head(self.node("Add", tokens, places), "q", (1, 0, 2), depth**-0.5)
        keys = by_head(self.node("Add", memory, its_places), "k", (1, 2, 0))
        shares = self.node("Softmax", self.node("MatMul", queries, keys), axis=-1)
        read = self.node("MatMul", shares, by_head(memory, "v", (1, 0, 2)))
        joined = self.reshape(self.node("Transpose", read, perm=(1, 0, 2)), -1, self.width)
        added = self.node("Add", tokens, self.linear(joined, f"{name}.out_proj"))
        return self._normalise(added, f"{name}_layer_norm")

    def _think(self, layer: str, tokens: str) -> str:
        hidden = self.node("Relu", self.linear(tokens, f"{layer}.fc1"))
        added = self.node("Add", tokens, self.linear(hidden, f"{layer}.fc2"))
        return self._normalise(added, f"{layer}.final_layer_norm")

    def encode(self, tokens: str, positions: str) -> str:
        for layer in self._numbered("model.encoder.layers", "fc1"):
            tokens = self._attend(f"{layer}.self_attn", tokens, positions, tokens, positions)
            tokens = self._think(layer, tokens)
        return tokens

    def decode(self, memory: str, positions: str) -> str:
        queries, tokens = self.constant(self._queries), self.constant(np.zeros_like(self._queries))
        for layer in self._numbered("model.decoder.layers", "fc1"):
            tokens = self._attend(f"{layer}.self_attn", tokens, queries, tokens, queries)
            tokens = self._attend(f"{layer}.encoder_attn", tokens, queries, memory, positions)
            tokens = self._think(layer, tokens)
        return self._normalise(tokens, "model.decoder.layernorm")
