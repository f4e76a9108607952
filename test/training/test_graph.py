"""The JAX form of a graph, against ONNX Runtime and against XLA's own gradients."""

import jax
import numpy as np
import onnx
import pytest
from training.tiny_yolox import write_yolox

from sparse_tracking.detection.network import NetworkSettings
from sparse_tracking.detection.network.session import Session
from sparse_tracking.tools.training import classes, operators
from sparse_tracking.tools.training.export import exported
from sparse_tracking.tools.training.graph import Graph


def difference(file, graph, weights, shape):
    planes = np.random.default_rng(0).uniform(0, 255, (3, *shape)).astype("f")
    (theirs,) = Session(file, NetworkSettings()).run(planes).values()
    return np.abs(jax.jit(graph.outputs)(weights, planes) - theirs[0]).max()


def test_it_agrees_with_onnx_runtime_before_and_after_export(tmp_path):
    write_yolox(path := tmp_path / "fixed.onnx", (96, 128))
    graph, stock = Graph(onnx.load(path)), ["person", "car", "truck"]
    assert difference(path, graph, graph.weights, (96, 128)) < 1e-3
    weights = classes.starting_weights(graph, classes.choose({"van": 20}, stock), stock)
    weights = jax.tree.map(lambda part: part * np.float32(1.05), weights)
    file = exported(graph, weights, {}, any_size=True)
    onnx.checker.check_model(onnx.load_from_string(file))
    assert difference(file, graph, weights, (64, 160)) < 1e-3
    assert len(file) < 1.05 * path.stat().st_size


def test_yolox_nano_agrees_with_onnx_runtime(data):
    graph = Graph(onnx.load(path := data / "peers/yolox_nano_416.onnx"))
    file = exported(graph, graph.weights, {}, any_size=True)
    assert path.stat().st_size > 0.95 * len(file)
    assert difference(file, graph, graph.weights, (64, 96)) < 1e-3


@pytest.mark.parametrize(("side", "stride"), [(6, 1), (6, 2), (7, 2)])
def test_the_depthwise_gradient_is_that_of_a_convolution(side, stride):
    random = np.random.default_rng(0)
    x, kernel = random.normal(size=(side, 8, 2)).astype("f"), random.normal(size=(3, 3, 1, 2))
    kernel = kernel.astype("f")

    def ours(x, kernel):
        return operators.silu(operators.depthwise(x, kernel, stride)).sum()

    def usual(x, kernel):
        return jax.nn.silu(
            operators.convolution(x, kernel * np.eye(2, dtype="f")[None, None], stride)
        ).sum()

    own, theirs = (jax.jit(jax.grad(f, (0, 1)))(x, kernel) for f in (ours, usual))
    assert all(np.allclose(a, b, atol=1e-4) for a, b in zip(own, theirs, strict=True))
