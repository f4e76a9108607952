"""What detectors' outputs look like: telling the layouts apart, and reading each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from sparse_tracking.detection.network.feeding import LEVELS, Diet
from sparse_tracking.detection.network.session import Outputs
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Floats

Shape = tuple[int, int]

_PYRAMIDS = ((8, 16, 32), (8, 16, 32, 64), (4, 8, 16, 32), (16, 32))
_ANCHORS = 3  # A cell of YOLOv5 or v7.
_SLACK = 0.01  # By which a quantised or half-precision network's scores may leave 0..1.
_LARGEST_SHARE = 2.0  # Boxes whose numbers all stay under this are in shares of the picture.
_LARGEST_LOG = 10.0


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


class Layout(NamedTuple):
    """A family of detectors.

    Attributes:
        read: Turns outputs, for an input of some shape, into candidates.
        diet: The pictures that its makers train it on.
        threshold: The score at which it is as trustworthy as YOLOX at 0.45.
    """

    read: Callable[[Outputs, Shape], Candidates]
    diet: Diet
    threshold: float


def recognise(outputs: Outputs, shape: Shape, classes: int | None) -> str:
    """Name the layout of a network's outputs for a picture of `shape` with nothing in it.

    `classes` is how many the network says that it has, if it does.
    """
    if {"labels", "boxes", "scores"} <= outputs.keys():
        return "end-to-end"
    if pair := _pair(outputs):
        # A softmax has a last class for "no object", which wins where there is none.
        empty = np.mean(pair[0].argmax(axis=1) == pair[0].shape[1] - 1) > 0.5
        return "detr" if empty and pair[0][:, -1].mean() > 0 else "detr-sigmoid"
    if outputs and all(np.squeeze(value).ndim <= 1 < value.size for value in outputs.values()):
        lone = next(iter(outputs.values()))
        if lone.shape[-1] not in (6, 7):
            raise InputError(
                f"it gives {lone.size} numbers for a whole picture and no boxes, as a classifier "
                "does; give an object detector, such as YOLOX or detr"
            )
    tables = _tables(outputs)
    name = _of_table(tables[0], shape, classes) if len(tables) == 1 else None
    if name is None:
        raise InputError(
            f"its outputs ({describe(outputs)}) are in no known layout; export it as "
            "docs/networks.md says, or name the layout with net.layout"
        )
    return name


def describe(outputs: Outputs) -> str:
    """List the outputs' names and shapes."""
    return ", ".join(f"{n} {'x'.join(map(str, v.shape))}" for n, v in list(outputs.items())[:6])


def _of_table(table: Floats, shape: Shape, classes: int | None) -> str | None:
    rows, columns = table.shape
    if columns >= 6 and _are_scores(table[:, 4:6]):
        if _pyramid(rows / _ANCHORS, shape):
            return "yolov5"
        if _pyramid(rows, shape):
            if columns - 4 == (classes or 80):
                return "yolov8"
            # YOLOv6 has YOLOX's rows with an objectness of 1, and YOLOv5's pictures.
            return "yolov5" if (table[:, 4] == 1).all() else "yolox"
    if rows >= 5 and _pyramid(columns, shape) and _are_scores(table[4]):
        return "yolov8"
    centred = columns > 4 and rows and _in_shares(table[:, :4]) and table[:, 2:4].min() > 0
    if centred and (_are_scores(table[:, 4:]) or _are_ranked(table)):
        return "rt-detr"
    return "end-to-end" if _are_ranked(_without_batch(table)) else None


def _tables(outputs: Outputs) -> list[Floats]:
    """Return the outputs that have rows and columns; masks and feature maps have more sides."""
    values = [v[0] if v.ndim == 3 and len(v) == 1 else v for v in outputs.values()]
    return [value.astype(np.float32, copy=False) for value in values if value.ndim == 2]


def _pair(outputs: Outputs) -> tuple[Floats, Floats] | None:
    """Return a DETR's logits and boxes, if that is what the outputs are."""
    named = {name: outputs[name] for name in ("logits", "pred_boxes") if name in outputs}
    tables = _tables(named if len(named) == 2 else outputs)
    if len(tables) == 2 and len(tables[0]) == len(tables[1]):
        for logits, boxes in (tables, tables[::-1]):
            if boxes.shape[1] == 4 and _in_shares(boxes) and not _are_scores(logits):
                return logits, boxes
    return None


def _pyramid(cells: float, shape: Shape) -> tuple[int, ...]:
    """Return the strides whose grids have that many cells in all; none if there are none."""
    for strides in _PYRAMIDS:
        if cells == sum(-(-shape[0] // s) * -(-shape[1] // s) for s in strides):
            return strides
    return ()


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
    """Turn YOLOv7's rows of picture, box, class and score into rows of box, score and class."""
    seventh = table.shape[1] == 7 and not table[:, 0].any() and _are_numbers(table[:, 5])
    return table[:, [1, 2, 3, 4, 6, 5]] if seventh else table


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
    # Offsets from a cell are a few cells at most; pixels, of a decoded export, span the picture.
    if np.median(table[:, 0]) > shape[1] / 8:
        return _read_yolov5(outputs, shape)
    cells, steps = [], []
    for stride in _pyramid(len(table), shape):
        row, column = np.indices((-(-shape[0] // stride), -(-shape[1] // stride)))
        cells.append(np.stack([column.ravel(), row.ravel()], axis=1))
        steps.append(np.full((row.size, 1), stride))
    sizes = np.exp(np.minimum(table[:, 2:4], _LARGEST_LOG))
    centred = np.hstack([table[:, :2] + np.concatenate(cells), sizes]) * np.concatenate(steps)
    return Candidates(_corners(centred), table[:, 5:], table[:, 4])


def _read_yolov8(outputs: Outputs, shape: Shape) -> Candidates:
    table = _tables(outputs)[0]
    table = table if _pyramid(len(table), shape) else table.T
    return Candidates(_corners(table), table[:, 4:])


def _read_end_to_end(outputs: Outputs, shape: Shape) -> Candidates:
    if {"labels", "boxes", "scores"} <= outputs.keys():
        parts = (
            outputs["boxes"].reshape(-1, 4),
            outputs["scores"].ravel(),
            outputs["labels"].ravel(),
        )
        table = np.column_stack(parts).astype(np.float32)
    else:
        table = _without_batch(_tables(outputs)[0])
    return Candidates(table[:, :4], table[:, 4], classes=table[:, 5].astype(np.int64))


def _read_rt_detr(outputs: Outputs, shape: Shape) -> Candidates:
    table = _tables(outputs)[0]
    if table.shape[1] == 6 and _are_ranked(table):
        return Candidates(_pixels(table, shape), table[:, 4], classes=table[:, 5].astype(np.int64))
    return Candidates(_pixels(table, shape), table[:, 4:])


def _read_detr(outputs: Outputs, shape: Shape) -> Candidates:
    logits, boxes = _pair(outputs) or _tables(outputs)
    return Candidates(_pixels(boxes, shape), softmax(logits, axis=1)[:, :-1])


def _read_detr_sigmoid(outputs: Outputs, shape: Shape) -> Candidates:
    logits, boxes = _pair(outputs) or _tables(outputs)
    return Candidates(_pixels(boxes, shape), expit(logits))


CONFIDENT = 0.45
"""A good threshold for YOLOX, whose scores are the scale for all."""

_ULTRALYTICS = Diet("rgb", LEVELS["unit"], "centre")
_IMAGENET = Diet("rgb", LEVELS["imagenet"], "stretch")

LAYOUTS = {
    "yolox": Layout(_read_yolox, Diet("bgr", LEVELS["byte"], "corner"), CONFIDENT),
    "yolov5": Layout(_read_yolov5, _ULTRALYTICS, CONFIDENT),
    "yolov8": Layout(_read_yolov8, _ULTRALYTICS, CONFIDENT),
    "end-to-end": Layout(_read_end_to_end, _ULTRALYTICS, CONFIDENT),
    "rt-detr": Layout(_read_rt_detr, Diet("rgb", LEVELS["unit"], "stretch"), CONFIDENT),
    "detr": Layout(_read_detr, _IMAGENET, 0.9),
    "detr-sigmoid": Layout(_read_detr_sigmoid, _IMAGENET, CONFIDENT),
}
