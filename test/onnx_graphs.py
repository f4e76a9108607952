"""Tiny ONNX graphs that stand in for exported detectors."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

FREE = ("batch", 3, "height", "width")


def save(path, nodes, constants, inputs, outputs, metadata=None):
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info(*put) for put in inputs],
        [helper.make_empty_tensor_value_info(name) for name in outputs],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return str(path)


def constant(path, outputs, shape=(1, 3, 128, 160), metadata=None, extras=()):
    """A graph that gives the same outputs for any picture."""
    values = {f"{name}_": np.asarray(value) for name, value in outputs.items()}
    values = {n: v.astype("f") if v.dtype == float else v for n, v in values.items()}
    nodes = [helper.make_node("Identity", [f"{name}_"], [name]) for name in outputs]
    inputs = [("images", TensorProto.FLOAT, shape), *extras]
    return save(path, nodes, values, inputs, outputs, metadata)


def spotter(path, shape=FREE, kind=TensorProto.FLOAT, above=0.8, planar=True, only=None):
    """An end-to-end detector, whose one car is wherever the first channel is over `above`.

    With `only`, it fails on pictures that are not squares of that side, as traced graphs do.
    """
    steps = [
        ("Cast", ["images"], "floats", {"to": TensorProto.FLOAT}),
        ("Gather", ["floats", "zero"], "first", {"axis": 0}),
        ("Gather", ["first", "zero"], "channel", {"axis": 0 if planar else 2}),
        ("Reshape", ["channel", "sides"], "plane", {}),
        ("Greater", ["plane", "above"], "lit", {}),
        ("Cast", ["lit"], "mask", {"to": TensorProto.FLOAT}),
        ("Pow", ["plane", "nought"], "ones", {}),
        ("ReduceMax", ["mask"], "any", {}),
        ("Mul", ["any", "sure"], "score", {}),
    ]
    for axis, low, high in (("one", "left", "right"), ("zero", "top", "bottom")):
        steps += [
            ("CumSum", ["ones", axis], f"{high}s", {}),
            ("CumSum", ["ones", axis], f"{low}s", {"reverse": 1}),
            ("ReduceMax", [f"{high}s"], f"{axis}_side", {}),
            ("Mul", [f"{high}s", "mask"], f"lit_{high}s", {}),
            ("Mul", [f"{low}s", "mask"], f"lit_{low}s", {}),
            ("ReduceMax", [f"lit_{high}s"], high, {}),
            ("ReduceMax", [f"lit_{low}s"], f"far_{low}", {}),
            ("Sub", [f"{axis}_side", f"far_{low}"], low, {}),
        ]
    steps.append(
        ("Concat", ["left", "top", "right", "bottom", "score", "car"], "rows", {"axis": 1})
    )
    constants = {
        **{"zero": np.array(0), "one": np.array(1), "sides": np.array([only or 0] * 2)},
        **{"above": np.array(above, "f"), "nought": np.array(0, "f")},
        **{"sure": np.array(0.9, "f"), "car": np.array([[2]], "f")},
    }
    nodes = [helper.make_node(op, given, [name], **more) for op, given, name, more in steps]
    return save(path, nodes, constants, [("images", kind, shape)], ["rows"])
