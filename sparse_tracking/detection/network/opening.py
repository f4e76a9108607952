"""From the name that a user gives to a graph, and to all that must be known to use it."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparse_tracking.detection.network import layouts, require
from sparse_tracking.detection.network import names as naming
from sparse_tracking.detection.network.feeding import LEVELS, PADDING, Diet, feed, input_shape
from sparse_tracking.detection.network.session import Session
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError

_DETR = ("detr", "facebook/detr-resnet-50")
_WEIGHTS = "model.safetensors"
_UNFINISHED = (".incomplete", ".part", ".crdownload")
_STRIDE = 32
_PROBE_SIZE = 256  # Small, as it is only to see the outputs; yet more cells than any top-k takes.
_OTHER_FORMATS = (".pt", ".pth", ".engine", ".trt", ".tflite", ".pb", ".h5", ".weights", ".bin")


class Model(NamedTuple):
    """A graph and how to use it.

    Attributes:
        session: Runs it.
        layout: Its family, with the diet and threshold of this very network.
        names: Its classes.
        stride: What the sides of a free input must be multiples of.
    """

    session: Session
    layout: layouts.Layout
    names: list[str]
    stride: int


def open_model(name: str, settings: NetworkSettings) -> Model:
    """Load the network of that name, and find out how to feed and read it."""
    path = Path(name).expanduser()
    if name.lower() in _DETR and not (path / _WEIGHTS).is_file():
        path = _detr().fetch()
    elif path.is_dir():
        path = _network_in(path)
    _check_file(path)
    graph: Path | bytes = path
    if path.suffix == ".safetensors":
        graph = _detr().load_graph(path, _beside(path.parent, "config.json"))
    return _examine(Session(graph, settings), path.parent, settings)


def _detr() -> Any:
    require("huggingface_hub", "onnx", "safetensors")
    from sparse_tracking.detection.network import detr

    return detr


def _network_in(folder: Path) -> Path:
    """Return the network in a folder: a clone or the cache of Hugging Face's, or an export."""
    for pattern in ("*.onnx", "onnx/model.onnx", _WEIGHTS, f"snapshots/*/{_WEIGHTS}"):
        found = sorted(folder.glob(pattern))
        if len(found) > 1:
            raise InputError(f"it holds {len(found)} networks; give one, such as {found[0]}")
        if found:
            return found[0]
    if any(path.suffix in _UNFINISHED for path in folder.rglob("*")):
        raise InputError("it holds a download that did not finish; download it again")
    raise InputError(
        f"the folder has no ONNX file and no {_WEIGHTS}; put that of {_DETR[1]} there, or give "
        "detr to download it"
    )


def _check_file(path: Path) -> None:
    try:
        with path.open("rb") as stream:
            head = stream.read(64).lstrip().lower()
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}; give an ONNX file, detr, or a folder that holds it"
        ) from error
    if head.startswith((b"version https://git-lfs", b"<!doctype", b"<html")):
        raise InputError(
            "it is a web page or a Git LFS pointer, not a network; download the file itself"
        )
    if path.suffix.lower() in _OTHER_FORMATS or head.startswith(b"pk\x03\x04"):
        raise InputError(
            "it is not an ONNX file but a checkpoint or an archive; export it to ONNX as "
            "docs/networks.md says"
        )


def _examine(session: Session, folder: Path, settings: NetworkSettings) -> Model:
    task = session.metadata.get("task", "detect")
    if task == "obb":
        raise InputError("it gives rotated boxes, which are not read; export a `detect` model")
    stated = session.metadata.get("stride", "")
    stride = max(int(stated), _STRIDE) if stated.isdigit() else _STRIDE
    names = (
        naming.from_setting(settings.names)
        or naming.from_table(session.metadata.get("names"))
        or naming.from_table(_beside(folder, "config.json").get("id2label"))
    )
    shape = input_shape((_PROBE_SIZE, _PROBE_SIZE), session.shape, _PROBE_SIZE, stride)
    diet = _diet(Diet("rgb", LEVELS["unit"], "stretch"), session, folder, settings)
    outputs = session.run(feed(np.full(shape, PADDING, np.uint8), shape, diet)[0])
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
    count = found.scores.shape[1] if found.classes is None else None
    # Masks and key points follow the scores; only the exporter's own names can be fewer.
    exact = settings.names and len(outputs) == 1 and task == "detect"
    if count is not None and names and (len(names) > count or (exact and len(names) < count)):
        raise InputError(f"it has {count} classes but {len(names)} names; list all in net.names")
    layout = layout._replace(
        diet=_diet(layout.diet, session, folder, settings),
        threshold=settings.threshold or layout.threshold,
    )
    return Model(session, layout, names or naming.guess(count), stride)


def _diet(usual: Diet, session: Session, folder: Path, settings: NetworkSettings) -> Diet:
    """Return the family's diet, corrected by what the files say and then by the settings."""
    channels, levels, fit = usual
    if session.takes_bytes:
        levels = LEVELS["byte"]
    return Diet(
        "grey" if session.grey else channels if settings.channels == "auto" else settings.channels,
        LEVELS.get(settings.levels, levels),
        fit,
    )


def _beside(folder: Path, name: str) -> dict[str, Any]:
    """Read one of Hugging Face's descriptions, which lie beside a graph or above its `onnx/`."""
    for place in (folder, folder.parent) if folder.name == "onnx" else (folder,):
        try:
            content = json.loads((place / name).read_bytes())
        except (OSError, ValueError):
            continue
        return content if isinstance(content, dict) else {}
    return {}
