"""What detectors' outputs look like: telling the layouts apart, and reading each."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from sparse_tracking.detection.network.names import COCO_80, COCO_91
from sparse_tracking.detection.network.preprocessing import LEVELS, Preprocessing
from sparse_tracking.detection.network.session import Outputs
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Floats

Shape = tuple[int, int]

ANCHORS = 3
"""The rows that YOLOv5 and v7 give for a cell."""

_PYRAMIDS = ((8, 16, 32), (8, 16, 32, 64), (4, 8, 16, 32))
_SLACK = 0.01  # By which a quantised or half-precision network's scores may leave 0..1.
_LARGEST_SHARE = 2.0  # Boxes whose numbers all stay under this are in shares of the picture.
_LARGEST_LOG = 10.0  # A size above this is in pixels, as it cannot be the logarithm of one.
_TRIPLE = {"labels", "boxes", "scores"}


class Candidates(NamedTuple):
    """A network's boxes, before any is chosen.

    Attributes:
        corners: `(n, 4)`: left, top, right, bottom, in the input's pixels.
        scores: `(n, classes)`; or `(n,)` where each row has one class.
        presence: `(n,)`: the objectness that multiplies the scores, if there is one.
        classes: `(n,)`: each row's class, where it has one.
    """

    corners: Floats
    scores: Floats
    presence: Floats | None = None
    classes: NDArray[np.int64] | None = None

    def taken(self, rows: NDArray[np.bool_]) -> "Candidates":
        """Return those of the `rows`."""
        (kept,) = np.nonzero(rows)
        parts: Any = (None if part is None else part[kept] for part in self)
        return Candidates(*parts)

    def joined(self, other: "Candidates") -> "Candidates":
        """Return these and the same network's `other` ones."""
        pairs: Any = zip(self, other, strict=True)
        parts: Any = (None if pair[0] is None else np.concatenate(pair) for pair in pairs)
        return Candidates(*parts)


class Layout(NamedTuple):
    """A family of detectors.

    Attributes:
        read: Turns outputs, for an input of some shape, into candidates.
        preprocessing: The pictures that its makers train it on.
        threshold: The score at which it is as trustworthy as YOLOX at 0.45.
    """

    read: Callable[[Outputs, Shape], Candidates]
    preprocessing: Preprocessing
    threshold: float


def recognise(outputs: Outputs, shape: Shape, classes: int | None) -> str:
    """Name the layout of a network's outputs for a picture of `shape` with nothing in it.

    `classes` is how many the network says that it has, if it does.
    """
    if outputs.keys() >= _TRIPLE:
        return "rt-detr"
    if len(pair := _pair(outputs)) == 2:
        # A softmax has a last class for "no object", which wins where there is none.
        logits = pair[0]
        empty = np.mean((logits.argmax(axis=1) == logits.shape[1] - 1) & (logits[:, -1] > 0)) > 0.5
        return "detr" if empty or logits.shape[1] == len(COCO_91) + 1 else "detr-sigmoid"
    tables = _tables(outputs)
    whole = bool(outputs) and all(np.squeeze(value).ndim <= 1 for value in outputs.values())
    # One row may also be the one box that an end-to-end export has found.
    if len(tables) == 1 and (not whole or tables[0].shape[1] in (6, 7)):
        name = _of_grids(tables[0], shape, classes) or _of_list(tables[0], classes)
        if name == "end-to-end" or (name and not whole):
            return name
    if whole:
        raise InputError(
            f"it gives scores for a whole picture and no boxes ({describe(outputs)}), as a "
            "classifier does; give an object detector, such as YOLOX or detr"
        )
    raise InputError(
        f"its outputs ({describe(outputs)}) are in no known layout; export it as "
        "docs/networks.md says, or name the layout with net.layout"
    )


def is_torchvision(outputs: Outputs) -> bool:
    """Tell torchvision's outputs, whose classes count from 1, by their lack of a batch axis."""
    return outputs.keys() >= _TRIPLE and outputs["boxes"].ndim == 2


def describe(outputs: Outputs) -> str:
    """List the outputs' names and shapes."""
    return ", ".join(f"{n} {'x'.join(map(str, v.shape))}" for n, v in list(outputs.items())[:6])


def pyramid(cells: float, shape: Shape) -> tuple[int, ...]:
    """Return the strides whose grids have that many cells in all; none if there are none."""
    for strides in _PYRAMIDS:
        if cells == sum(-(-shape[0] // s) * -(-shape[1] // s) for s in strides):
            return strides
    return ()


def _of_grids(table: Floats, shape: Shape, classes: int | None) -> str | None:
    """Name a table that has a row, or a column, for each cell of a pyramid of grids."""
    rows, columns = table.shape
    if columns == 6 and _are_ranked(table) and table[:, 5].max(initial=0) != 1:
        return None  # It lists boxes, and has as many rows only by chance.
    if columns >= 6 and _are_scores(table[:, 4:6]):
        if pyramid(rows, shape):
            if columns - 4 == (classes or len(COCO_80)):
                return "yolov8"
            # YOLOv6 has YOLOX's rows with an objectness of 1, and YOLOv5's pictures.
            return "yolov5" if (table[:, 4] == 1).all() else "yolox"
        if pyramid(rows / ANCHORS, shape):
            return "yolov5"
    return "yolov8" if rows >= 5 and pyramid(columns, shape) and _are_scores(table[4]) else None


def _of_list(table: Floats, classes: int | None) -> str | None:
    """Name a table of any length by its width."""
    rows, columns = table.shape
    count = classes or len(COCO_80)
    scored = columns > 4 and _are_scores(table[:, 4:])
    # Masks or key points may follow the six, from an exporter that states its classes.
    ranked = (columns in (6, 7) or classes) and _are_ranked(_without_batch(table))
    centred = _in_shares(table[:, :4]) and columns > 4 and (table[:, 2:4] < table[:, :2]).any()
    if centred and (scored or ranked):
        return "rt-detr"
    if ranked and (columns <= 7 or not scored or not table.any()):
        return "end-to-end"
    if rows == count + 4 and _are_scores(table[4:]):
        return "yolov8"
    return {count + 4: "rt-detr", count + 5: "yolov5"}.get(columns) if scored else None


def _tables(outputs: Outputs) -> list[Floats]:
    """Return the outputs that have rows and columns; masks and feature maps have more sides."""
    values = [v[0] if v.ndim == 3 and len(v) == 1 else v for v in outputs.values()]
    return [value.astype(np.float32, copy=False) for value in values if value.ndim == 2]


def _pair(outputs: Outputs) -> list[Floats]:
    """Return a DETR's logits and boxes, if that is what the outputs are; else nothing."""
    for boxes_name in ("pred_boxes", "boxes"):
        for logits_name in ("logits", "pred_logits"):
            if outputs.keys() >= {logits_name, boxes_name}:
                return _tables({name: outputs[name] for name in (logits_name, boxes_name)})
    tables = _tables(outputs)
    if len(tables) == 2 and len(tables[0]) == len(tables[1]):
        for logits, boxes in (tables, tables[::-1]):
            if boxes.shape[1] == 4 and _in_shares(boxes) and not _are_scores(logits):
                return [logits, boxes]
    return []


def _are_scores(values: Floats) -> bool:
    return not ((values < -_SLACK) | (values > 1 + _SLACK)).any()


def _in_shares(boxes: Floats) -> bool:
    return not (np.abs(boxes) > _LARGEST_SHARE).any()


def _are_ranked(table: Floats) -> bool:
    """Say whether rows begin with a box, a score and a class's number."""
    return table.shape[1] >= 6 and _are_scores(table[:, 4]) and _are_numbers(table[:, 5])


def _are_numbers(values: Floats) -> bool:
    return bool(((values == values.round()) & (values >= -1)).all())


def _without_batch(table: Floats) -> Floats:
    """Turn rows that begin with the picture's number into rows of box, score and class.

    YOLOv7's end in class and score, and YOLO-NAS's in score and class.
    """
    if table.shape[1] != 7 or table[:, 0].any():
        return table
    if _are_numbers(table[:, 5]) and _are_scores(table[:, 6]):
        return table[:, [1, 2, 3, 4, 6, 5]]
    return table[:, 1:] if _are_ranked(table[:, 1:]) else table


def _corners(centred: NDArray[Any]) -> Floats:
    centre, half = centred[:, :2], centred[:, 2:4] / 2
    return np.concatenate([centre - half, centre + half], axis=1, dtype=np.float32)


def _pixels(centred: Floats, shape: Shape) -> Floats:
    return _corners(centred[:, :4] * np.tile(shape[::-1], 2))


def _read_yolov5(outputs: Outputs, shape: Shape) -> Candidates:
    table = _tables(outputs)[0]
    return Candidates(_corners(table), table[:, 5:], table[:, 4])


def _read_yolox(outputs: Outputs, shape: Shape) -> Candidates:
    table = _tables(outputs)[0]
    # NumPy is several times as fast along long rows as across the table's narrow columns.
    numbers = np.ascontiguousarray(table[:, :5].T)
    if (numbers[2:4] > _LARGEST_LOG).any():  # It was exported with `--decode_in_inference`.
        return _read_yolov5(outputs, shape)
    cells, steps = _grid(len(table), shape)
    centre, half = (numbers[:2] + cells) * steps, np.exp(numbers[2:4]) * steps / 2
    corners = np.vstack([centre - half, centre + half], dtype=np.float32)
    return Candidates(corners.T, table[:, 5:], numbers[4])


@functools.lru_cache(16)
def _grid(count: int, shape: Shape) -> tuple[Floats, Floats]:
    """Return each cell's column and row as `(2, count)`, and its stride as `(1, count)`."""
    cells, steps = [], []
    for stride in pyramid(count, shape):
        row, column = np.indices((-(-shape[0] // stride), -(-shape[1] // stride)))
        cells.append(np.stack([column.ravel(), row.ravel()]))
        steps.append(np.full((1, row.size), stride))
    return np.hstack(cells, dtype=np.float32), np.hstack(steps, dtype=np.float32)


def _read_yolov8(outputs: Outputs, shape: Shape) -> Candidates:
    table = _tables(outputs)[0]
    table = table if pyramid(len(table), shape) else table.T
    return Candidates(_corners(table), table[:, 4:])


def _read_end_to_end(outputs: Outputs, shape: Shape) -> Candidates:
    table = _without_batch(_tables(outputs)[0])
    corners = table[:, :4] * (np.tile([shape[::-1]], 2) if _in_shares(table[:, :4]) else 1)
    return Candidates(corners, table[:, 4], classes=table[:, 5].astype(np.int64))


def _read_rt_detr(outputs: Outputs, shape: Shape) -> Candidates:
    if outputs.keys() >= _TRIPLE:
        corners, classes = outputs["boxes"].reshape(-1, 4), outputs["labels"].ravel()
        return Candidates(corners, outputs["scores"].ravel(), classes=classes.astype(np.int64))
    table = _tables(outputs)[0]
    if table.shape[1] == 6 and _are_ranked(table):
        return Candidates(_pixels(table, shape), table[:, 4], classes=table[:, 5].astype(np.int64))
    corners = _pixels(table, shape) if _in_shares(table[:, :4]) else _corners(table)
    return Candidates(corners, table[:, 4:])


def _read_detr(outputs: Outputs, shape: Shape) -> Candidates:
    logits, boxes = _pair(outputs) or _tables(outputs)
    return Candidates(_pixels(boxes, shape), softmax(logits, axis=1)[:, :-1])


def _read_detr_sigmoid(outputs: Outputs, shape: Shape) -> Candidates:
    logits, boxes = _pair(outputs) or _tables(outputs)
    return Candidates(_pixels(boxes, shape), expit(logits))


CONFIDENT = 0.45
"""A good threshold for YOLOX, whose scores are the scale for all."""

_ULTRALYTICS = Preprocessing("rgb", LEVELS["unit"], "centre")
_IMAGENET = Preprocessing("rgb", LEVELS["imagenet"], "stretch")

LAYOUTS = {
    "yolox": Layout(_read_yolox, Preprocessing("bgr", LEVELS["byte"], "corner"), CONFIDENT),
    "yolov5": Layout(_read_yolov5, _ULTRALYTICS, CONFIDENT),
    "yolov8": Layout(_read_yolov8, _ULTRALYTICS, CONFIDENT),
    "end-to-end": Layout(_read_end_to_end, _ULTRALYTICS, CONFIDENT),
    "rt-detr": Layout(_read_rt_detr, Preprocessing("rgb", LEVELS["unit"], "stretch"), CONFIDENT),
    "detr": Layout(_read_detr, _IMAGENET, 0.9),
    "detr-sigmoid": Layout(_read_detr_sigmoid, _IMAGENET, CONFIDENT),
}
