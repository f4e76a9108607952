"""The classes of the trained network, and the weights that each starts from."""

import collections
import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.class_names import usual_name
from sparse_tracking.detection.network.names import is_used, is_vehicle
from sparse_tracking.errors import InputError
from sparse_tracking.tools.training.graph import Graph, Layer, Weights

UNNAMED = "object"
"""The class of boxes whose labels have none."""

_FEW_BOXES = 10
_MOST_LISTED = 5
_LOG = logging.getLogger(__name__)


class Classes(NamedTuple):
    """The labels' classes, which are all that the new network has.

    Attributes:
        names: In the network's order.
        numbers: Each one's place in `names`, by what the labels call it.
        stock: For each, its number in the stock network; None for a new one.
    """

    names: list[str]
    numbers: dict[str, int]
    stock: list[int | None]

    @property
    def reported(self) -> list[str]:
        """What the network reports by default: vehicles, and what it was taught anew."""
        pairs = zip(self.names, self.stock, strict=True)
        return [name for name, old in pairs if old is None or is_vehicle(name)] or self.names


def choose(boxes: Mapping[str, int], stock_names: Sequence[str]) -> Classes:
    """Match the labels' classes, with how many boxes each has, to the network's; say the result."""
    numbered = sorted((kind for kind in boxes if kind.isdecimal()), key=int)
    as_stock = bool(numbered) and int(numbered[-1]) < len(stock_names)
    known = {usual_name(name): number for number, name in enumerate(stock_names)}
    called, counts = {}, collections.Counter[str]()
    for kind, count in boxes.items():
        name = kind.replace(",", " ") or UNNAMED  # Lists of classes have commas between.
        if kind in numbered:
            name = stock_names[int(kind)] if as_stock else f"class{kind}"
        called[kind] = stock_names[known[usual_name(name)]] if usual_name(name) in known else name
        counts[called[kind]] += count
    if numbered:
        _LOG.warning(
            "the labels' classes are bare numbers, and are taken as %s%s; --truth-names or a "
            "classes.txt gives other names",
            "the network's own: " * as_stock,
            ", ".join(f"{kind} {called[kind]}" for kind in numbered),
        )
    names = sorted(counts, key=lambda name: (known.get(usual_name(name), len(known)), name))
    for name in (name for name in names if not is_used(name)):
        raise InputError(
            f"a network cannot have a class {name!r}, as that name marks an unused place in its "
            "list; rename it, or leave it out with --truth-classes: what has no box is background"
        )
    if rare := [f"{name} ({counts[name]})" for name in names if counts[name] < _FEW_BOXES]:
        _LOG.warning("too few boxes to learn a class well: %s", ", ".join(rare))
    return Classes(
        names,
        {kind: names.index(name) for kind, name in called.items()},
        [known.get(usual_name(name)) for name in names],
    )


def describe(classes: Classes, stock_names: Sequence[str]) -> str:
    """Say which classes the new network has and reports, and which it loses."""
    pairs = zip(classes.names, classes.stock, strict=True)
    text = "classes: " + ", ".join(name + " (new)" * (old is None) for name, old in pairs)
    if silent := [name for name in classes.names if name not in classes.reported]:
        text += f"\nreported only if net.labels asks for them: {', '.join(silent)}"
    if lost := [name for number, name in enumerate(stock_names) if number not in classes.stock]:
        listing = ", ".join(sorted(lost, key=lambda name: not is_vehicle(name))[:_MOST_LISTED])
        text += (
            f"\nthe labels lack {len(lost)} of the stock network's classes, which the new one "
            f"will not find: {listing}{' and more' * (len(lost) > _MOST_LISTED)}"
        )
    return text


def starting_weights(graph: Graph, classes: Classes, stock_names: Sequence[str]) -> Weights:
    """Return the graph's weights with a filter for each of `classes`.

    A new class starts as the mean of the stock ones; a new vehicle as that of the vehicles.
    """
    everything = list(range(len(stock_names)))
    vehicles = [number for number in everything if is_vehicle(stock_names[number])]
    sources = [
        [old] if old is not None else (is_vehicle(name) and vehicles) or everything
        for name, old in zip(classes.names, classes.stock, strict=True)
    ]
    weights = dict(graph.weights)
    for head in graph.heads:
        weights[head.classes] = Layer(
            *(
                np.stack([part[..., numbers].mean(axis=-1) for numbers in sources], axis=-1)
                for part in weights[head.classes]
            )
        )
    return weights
