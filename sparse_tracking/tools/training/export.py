"""Writing trained weights back into the ONNX graph that they came from."""

from collections.abc import Mapping, Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

from sparse_tracking.tools.training.graph import Graph, Layer


def exported(
    graph: Graph, weights: Mapping[str, Layer], metadata: Mapping[str, str], *, any_size: bool
) -> bytes:
    """Return an ONNX file with `weights`, whose output is YOLOX's usual, undecoded table.

    The heads may have another number of classes than before. With `any_size`, an input of a
    fixed size is freed.
    """
    model = onnx.ModelProto()
    model.CopyFrom(graph.model)
    body = model.graph
    for node in body.node:
        if layer := weights.get(node.output[0]):
            names = [f"{node.output[0]}.{part}" for part in Layer._fields]
            node.input[1:] = names
            arrays = np.asarray(layer.kernel).transpose(3, 2, 0, 1), np.asarray(layer.bias)
            body.initializer.extend(map(numpy_helper.from_array, arrays, names))
    _end_in_table(body, graph, 5 + len(weights[graph.heads[0].classes].bias))
    _prune(body)
    if any_size:
        _free_sides(body)
    helper.set_model_props(model, dict(metadata))
    return bytes(model.SerializeToString())


def first_layers(graph: Graph, outputs: Sequence[str]) -> bytes:
    """Return the stock graph as far as the feature maps `outputs`, for pictures of any size."""
    model = onnx.ModelProto()
    model.CopyFrom(graph.model)
    del model.graph.output[:], model.graph.value_info[:]
    model.graph.output.extend(map(helper.make_empty_tensor_value_info, outputs))
    _prune(model.graph)
    _free_sides(model.graph)
    return bytes(model.SerializeToString())


def _free_sides(body: onnx.GraphProto) -> None:
    rows, columns = body.input[0].type.tensor_type.shape.dim[2:]
    rows.dim_param, columns.dim_param = "height", "width"


def _end_in_table(body: onnx.GraphProto, graph: Graph, columns: int) -> None:
    """Join the heads anew. What joined them before has the old number of classes built in."""
    output = body.output[0].name
    flat = [f"{head.joined}.flat" for head in graph.heads]
    body.initializer.append(numpy_helper.from_array(np.array([0, columns, -1]), "table.shape"))
    for head, name in zip(graph.heads, flat, strict=True):
        body.node.append(helper.make_node("Reshape", [head.joined, "table.shape"], [name]))
    body.node.append(helper.make_node("Concat", flat, ["table"], axis=2))
    body.node.append(helper.make_node("Transpose", ["table"], [output], perm=[0, 2, 1]))
    batch = body.input[0].type.tensor_type.shape.dim[0]
    shape = [batch.dim_value or "batch", "anchors", columns]
    del body.output[:], body.value_info[:]
    body.output.append(helper.make_tensor_value_info(output, onnx.TensorProto.FLOAT, shape))


def _prune(body: onnx.GraphProto) -> None:
    """Drop what the outputs do not need. Of two things with one name, the later stays."""
    needed, nodes = {output.name for output in body.output}, []
    for node in reversed(body.node):
        if needed.intersection(node.output):
            needed = needed.difference(node.output).union(node.input)
            nodes.append(node)
    constants = {one.name: one for one in body.initializer if one.name in needed}
    inputs = [one for one in body.input if one.name in needed and one.name not in constants]
    for field, kept in (
        (body.node, nodes[::-1]),
        (body.initializer, list(constants.values())),
        (body.input, inputs),
    ):
        del field[:]
        field.extend(kept)
