"""A tiny ONNX detector for the rig's pictures: it calls the one warm patch a truck."""

import numpy as np
import onnx
from onnx import helper, numpy_helper, parser

_GRAPH = """
<ir_version: 8, opset_import: ["" : 17]>
spotter (float[1, 3, 180, 240] images) => (float[1, 1, 6] rows) {
    smooth = AveragePool <kernel_shape = [3, 3], pads = [1, 1, 1, 1]> (images)
    grey = ReduceMean <axes = [0, 1], keepdims = 0> (smooth)
    hot = Greater (grey, level)
    mask = Cast <to = 1> (hot)
    across = ReduceMax <axes = [0], keepdims = 0> (mask)
    down = ReduceMax <axes = [1], keepdims = 0> (mask)
    column = ArgMax (across)
    row = ArgMax (down)
    left = Cast <to = 1> (column)
    top = Cast <to = 1> (row)
    width = ReduceSum (across)
    height = ReduceSum (down)
    right = Add (left, width)
    bottom = Add (top, height)
    area = Mul (width, height)
    small = Less (area, largest)
    real = Greater (area, level)
    seen = And (small, real)
    presence = Cast <to = 1> (seen)
    beyond = Greater (left, edge)
    trapped = And (seen, beyond)
    trap = Cast <to = 7> (trapped)
    TRAP
    score = Mul (presence, sure)
    flat = Concat <axis = 0> (left, top, right, bottom, score, truck)
    rows = Reshape (flat, shape)
}
"""
_TRAPS = {
    "": "sure = Identity (nine)",
    "fails": "sure = Gather (nine, trap)",
    "hangs": """
        turns = Mul (trap, ages)
        sure = Loop (turns, yes, nine) <body = turn (int64 i, bool go, float[1] x)
            => (bool on, float[1] y) { on = Identity (go) y = Abs (x) }>
    """,
}


def write_spotter(path, trap=""):
    """Write it, for 4:3 pictures. On a patch right of x = 160 it `fails` or `hangs`, by `trap`."""
    model = parser.parse_model(_GRAPH.replace("TRAP", _TRAPS[trap]))
    numbers = {"level": 0.4, "largest": 5000, "edge": 160, "nine": 0.9, "truck": 1}
    values = {name: np.array([value], np.float32) for name, value in numbers.items()}
    values.update(shape=np.array([1, 1, 6]), ages=np.array([10**15]), yes=np.array(True))
    model.graph.initializer.extend(numpy_helper.from_array(v, n) for n, v in values.items())
    helper.set_model_props(model, {"names": "{0: 'car', 1: 'truck'}"})
    onnx.save(model, path)
    return path
