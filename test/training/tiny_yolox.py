"""A YOLOX of a few thousand random weights with all of its operators, and pictures to learn."""

import cv2
import numpy as np
from onnx import TensorProto, helper
from onnx_graphs import save

NAMES = {"names": "{0: 'person', 1: 'car', 2: 'truck'}"}


def write_yolox(path, sides=("height", "width"), activation="SiLU"):
    random, nodes, constants = np.random.default_rng(0), [], {}

    def node(kind, *inputs, **attributes):
        names = list(inputs)
        for place, one in enumerate(inputs):
            if not isinstance(one, str):
                names[place] = f"c{len(constants)}"
                constants[names[place]] = np.asarray(one)
        nodes.append(helper.make_node(kind, names, [f"n{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def plain(x, inputs, outputs, side=1, stride=1, group=1, gain=1.5, bias=0.0):
        shape = (outputs, inputs // group, side, side)
        kernel = random.normal(0, gain / np.sqrt(np.prod(shape[1:])), shape).astype("f")
        window = {"strides": [stride] * 2, "pads": [side // 2] * 4, "group": group}
        return node("Conv", x, kernel, np.full(outputs, bias, "f"), **window)

    def conv(*arguments, **options):
        x = plain(*arguments, **options)
        return node("Mul", x, node("Sigmoid", x)) if activation == "SiLU" else node(activation, x)

    starts = ([0, 0], [1, 0], [0, 1], [1, 1])
    parts = [node("Slice", "images", start, [1 << 40] * 2, [2, 3], [2, 2]) for start in starts]
    x = conv(node("Concat", *parts, axis=1), 12, 8, 3, 2, gain=0.01)
    fine = conv(conv(x, 8, 16, 3, 2), 16, 16, 3)
    middle = conv(conv(fine, 16, 16, 3, 2, 16), 16, 16)
    coarse = conv(middle, 16, 16, 3, 2, 16)
    coarse = node("Add", coarse, node("MaxPool", coarse, kernel_shape=[5, 5], pads=[2] * 4))
    scales = np.array([1, 1, 2, 2], "f")
    nearest = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
    middle = conv(
        node("Concat", middle, node("Resize", coarse, "", scales, **nearest), axis=1), 32, 16
    )
    heads = []
    for x in (fine, middle, coarse):
        scores = [node("Sigmoid", plain(x, 16, n, gain=0.5, bias=b)) for n, b in ((1, -4), (3, 0))]
        joined = node("Concat", plain(x, 16, 4, gain=0.2, bias=0.8), *scores, axis=1)
        heads.append(node("Reshape", joined, [1, 8, -1]))
    output = node("Transpose", node("Concat", *heads, axis=2), perm=[0, 2, 1])
    return save(
        path, nodes, constants, [("images", TensorProto.FLOAT, (1, 3, *sides))], [output], NAMES
    )


def scene(seed, shape=(128, 160)):
    """Return a 16-bit picture with three warm squares, and their boxes."""
    random = np.random.default_rng(seed)
    image = random.normal(7000, 6, shape)
    boxes = [(x + random.integers(20), random.integers(5, 100), 20, 20) for x in (5, 60, 115)]
    for x, y, w, h in boxes:
        image[y : y + h, x : x + w] += 300
    return image.astype(np.uint16), boxes


def write_data_set(folder, videos="abcdef", frames=3, names="crate"):
    """Write YOLO's layout, with pictures named after their videos."""
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True)
    for number in range(len(videos) * frames):
        name = f"{videos[number // frames]}-{100 * number:06}"
        image, boxes = scene(number)
        cv2.imwrite(str(folder / "images" / f"{name}.png"), image)
        rows = [f"0 {(x + 10) / 160} {(y + 10) / 128} 0.125 0.15625\n" for x, y, _, _ in boxes]
        (folder / "labels" / f"{name}.txt").write_text("".join(rows))
    if names:
        (folder / "classes.txt").write_text(names)
    return folder
