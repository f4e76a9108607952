"""Finding out how to feed and read a graph: from its outputs, its files and the settings."""

import contextlib
import json
import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparse_tracking.detection.network import layouts, metadata
from sparse_tracking.detection.network import names as naming
from sparse_tracking.detection.network.preprocessing import (
    LEVELS,
    PADDING,
    Levels,
    Preprocessing,
    input_shape,
    preprocess,
)
from sparse_tracking.detection.network.session import Outputs, Session
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError

Sides = tuple[int | None, int | None]

_STRIDE = 32
_PROBE = (256, 320)  # Small, to be quick; oblong, to show up a graph that takes only squares.
_USUAL_SIDE = 640
_LOG = logging.getLogger(__name__)


class NetworkModel(NamedTuple):
    """A graph and how to use it.

    Attributes:
        session: Runs it.
        layout: Its family, with the preprocessing and threshold of this very network.
        names: Its classes.
        sides: The rows and columns that it takes; None for each that is free.
        stride: What free sides must be multiples of.
        settings: The user's, completed by those that the file states.
        kind: The name of its layout.
        grey_polarity: That which it was trained on; `auto` where the file does not say.
    """

    session: Session
    layout: layouts.Layout
    names: list[str]
    sides: Sides
    stride: int
    settings: NetworkSettings
    kind: str
    grey_polarity: str

    @property
    def takes_bands(self) -> bool:
        """Whether its input may change shape with every pass, and be far wider than tall.

        A transformer has not been trained for that, and an accelerator compiles for each shape.
        """
        stretched = self.layout.preprocessing.fit == "stretch"
        return self.settings.on_cpu and not any(self.sides) and not stretched

    def input_shape(self, frame: tuple[int, ...]) -> layouts.Shape:
        """Return the rows and columns at which it sees a frame of that shape."""
        return input_shape(frame, self.sides, self.settings.size, self.stride)

    def scale(self, frame: tuple[int, ...]) -> float:
        """Return its input's pixels for each of a frame's, along the side that shrinks most."""
        rows, columns = self.input_shape(frame)
        return min(rows / frame[0], columns / frame[1])


def examine(session: Session, folder: Path, settings: NetworkSettings) -> NetworkModel:
    """Run a graph from `folder` on a blank picture, and return how to use it."""
    own = metadata.from_metadata(session.metadata)
    settings = metadata.completed(settings, own)
    task = session.metadata.get("task", "detect")
    if task == "obb":
        raise InputError("it gives rotated boxes, which are not read; export a `detect` model")
    names = naming.from_setting(settings.names) or naming.from_table(session.metadata.get("names"))
    sides, shape, outputs = _probe(session, settings)
    kind = settings.layout
    if kind == "auto":
        kind = layouts.recognise(outputs, shape, len(names) or None)
    layout = layouts.LAYOUTS[kind]
    try:
        found = layout.read(outputs, shape)
    except (ValueError, IndexError) as error:
        raise InputError(
            f"its outputs ({layouts.describe(outputs)}) are not in the layout {kind}; "
            "set net.layout to another"
        ) from error
    channels, levels, fit = layout.preprocessing
    count = found.scores.shape[1] if found.classes is None else None
    if kind.startswith("detr"):
        stated = naming.from_table(description(folder, "config.json").get("id2label"))
        names = names or (stated if len(stated) == count else [])
        levels = _levels(description(folder, "preprocessor_config.json"), levels)
    # Masks, key points or an unused class may follow those that are named.
    spare = len(outputs) > 1 or task != "detect"
    if count is not None and names and (len(names) > count or (len(names) < count and not spare)):
        raise InputError(
            f"as {kind} it has {count} classes, but there are {len(names)} names; list them all "
            "in net.names, or set net.layout"
        )
    layout = layout._replace(
        preprocessing=_preprocessing(Preprocessing(channels, levels, fit), session, settings),
        threshold=settings.threshold or layout.threshold,
    )
    cells = len(found.corners) / (layouts.ANCHORS if kind == "yolov5" else 1)
    stride = max((_STRIDE, *layouts.pyramid(cells, shape)))
    names = _numbered(names, count, kind, layouts.is_torchvision(outputs))
    return NetworkModel(session, layout, names, sides, stride, settings, kind, own.polarity)


def _numbered(names: list[str], count: int | None, kind: str, from_one: bool) -> list[str]:
    """Return the names by class number, and say what had to be assumed for that."""
    if from_one and not names:
        _LOG.warning(
            "the network has torchvision's outputs and names no classes, so COCO's 91 ids are "
            "assumed; if it was trained on others, list them in net.names"
        )
        return list(naming.COCO_91)
    if from_one and naming.is_used(names[0]):
        _LOG.warning(
            "the network has torchvision's outputs, whose class 0 is the background, so %s is "
            "taken as class 1; to number them yourself, begin net.names with a dash",
            names[0],
        )
        return ["-", *names]
    if kind.startswith("detr") and count and 0 < len(names) < count:
        listed = ",".join(names[:3]) + ",..." * (len(names) > 3)
        raise InputError(
            f"it has {count} classes and {len(names)} names, and does not say which class is the "
            f"spare; write net.names=-,{listed} if it is the first, or net.names={listed},- if it "
            "is the last"
        )
    if not names and count is None:
        _LOG.info("the network names no classes, so COCO's 80 are assumed; net.names gives others")
    return names or naming.guess(count)


def description(folder: Path, name: str) -> dict[str, Any]:
    """Read one of Hugging Face's JSON files, which lie beside a graph or above its `onnx/`."""
    for place in (folder, folder.parent) if folder.name == "onnx" else (folder,):
        try:
            content = json.loads((place / name).read_bytes())
        except FileNotFoundError:
            continue
        except (OSError, ValueError) as error:
            raise InputError(
                f"{place / name} is damaged or unreadable; download it again"
            ) from error
        return content if isinstance(content, dict) else {}
    return {}


def _probe(session: Session, settings: NetworkSettings) -> tuple[Sides, layouts.Shape, Outputs]:
    """Return the sides that a graph takes, and a blank picture's shape and outputs."""
    preprocessing = _preprocessing(
        Preprocessing("rgb", LEVELS["unit"], "stretch"), session, settings
    )

    def attempt(sides: Sides) -> tuple[Sides, layouts.Shape, Outputs]:
        shape = input_shape(_PROBE, sides, round(np.sqrt(np.prod(_PROBE))), 2 * _STRIDE)
        return (
            sides,
            shape,
            session.run(preprocess(np.full(shape, PADDING, np.uint8), shape, preprocessing)[0]),
        )

    if all(session.shape):
        return attempt(session.shape)
    # Tracing often leaves a graph that declares a free size, and works only at that of its export.
    rows, columns = session.shape
    with contextlib.suppress(InputError):
        return attempt(session.shape)
    side = settings.size or _USUAL_SIDE
    try:
        return attempt((rows or side, columns or side))
    except InputError as error:
        raise InputError(f"{error}; set net.size to the side that it was exported at") from error


def _levels(processor: dict[str, Any], usual: Levels) -> Levels:
    """Return the scaling that a `preprocessor_config.json` states."""
    whole = 255.0 if processor.get("do_rescale", True) else 1.0
    if not processor.get("do_normalize", True):
        return (0.0,) * 3, (whole,) * 3
    try:
        mean, deviation = (
            np.ones(3) * processor[key] * whole for key in ("image_mean", "image_std")
        )
    except (KeyError, TypeError, ValueError):
        return usual
    return tuple(mean.tolist()), tuple(deviation.tolist())


def _preprocessing(
    usual: Preprocessing, session: Session, settings: NetworkSettings
) -> Preprocessing:
    """Return the preprocessing, corrected by the graph's input and then by the settings."""
    channels = usual.channels if settings.channels == "auto" else settings.channels
    levels = LEVELS["byte"] if session.takes_bytes else LEVELS.get(settings.levels, usual.levels)
    return Preprocessing("grey" if session.grey else channels, levels, usual.fit)
