"""From the name that a user gives to a graph that is ready to use."""

import dataclasses
from pathlib import Path
from typing import Any

from sparse_tracking.detection.network import download, require
from sparse_tracking.detection.network.model import NetworkModel, description, examine
from sparse_tracking.detection.network.session import Session
from sparse_tracking.detection.network.settings import USUAL_SIZE, NetworkSettings
from sparse_tracking.errors import InputError

_DETR = ("detr", "facebook/detr-resnet-50")
_WEIGHTS = "model.safetensors"
_UNFINISHED = (".incomplete", ".part", ".crdownload")
_DOWNLOADS = ("*", "blobs/*", ".cache/huggingface/download/*")
_MOST_CHANNELS = 3
_OTHER_FORMATS = (".pt", ".pth", ".engine", ".trt", ".tflite", ".pb", ".h5", ".weights", ".bin")


def open_model(name: str, settings: NetworkSettings) -> NetworkModel:
    """Load the network of that name, and find out how to feed and read it."""
    path = Path(name).expanduser()
    if name.lower() in _DETR and not (path / _WEIGHTS).is_file():
        path = _detr().fetch()
    elif (release := download.RELEASES.get(name.lower())) and not path.is_file():
        require("onnx", "pooch")
        settings = dataclasses.replace(settings, size=settings.size or USUAL_SIZE)
        path = download.fetch(release)
        try:
            return _open_file(path, settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    elif path.is_dir():
        path = _network_in(path)
    return _open_file(path, settings)


def _open_file(path: Path, settings: NetworkSettings) -> NetworkModel:
    _check_file(path)
    graph: Path | bytes = path
    if path.suffix == ".safetensors":
        config = description(path.parent, "config.json")
        graph = _detr().load_graph(path, config, on_cpu=settings.on_cpu)
    model = examine(Session(graph, settings), path.parent, settings)
    rows, columns = model.session.shape
    if settings.size and rows and columns and settings.size not in (rows, columns):
        require("onnx")
        try:
            model = examine(Session(_freed(path), settings), path.parent, settings)
        except InputError as error:
            raise InputError(
                f"it works only at {columns}x{rows}; leave net.size at 0, or export it at another "
                "size"
            ) from error
    return model


def _freed(path: Path) -> bytes:
    """Return a graph with no stated sizes. YOLOX's published ones then work at any."""
    import onnx

    model = onnx.load(path)
    del model.graph.value_info[:]
    for output in model.graph.output:
        output.ClearField("type")
    sides = model.graph.input[0].type.tensor_type.shape.dim
    for number, side in enumerate(sides):
        if number and side.dim_value > _MOST_CHANNELS:
            side.dim_param = f"side{number}"
    return bytes(model.SerializeToString())


def _detr() -> Any:
    require("huggingface_hub", "onnx", "safetensors")
    from sparse_tracking.detection.network import detr

    return detr


def _network_in(folder: Path) -> Path:
    """Return the network in a folder: a clone or the cache of Hugging Face's, or an export."""
    weights, graphs = (_WEIGHTS, f"snapshots/*/{_WEIGHTS}"), ("*.onnx", "onnx/model.onnx")
    ours = description(folder, "config.json").get("model_type", "detr") == "detr"
    for pattern in weights + graphs if ours else graphs + weights:
        found = sorted(folder.glob(pattern))
        if len(found) > 1:
            raise InputError(f"it holds {len(found)} networks; give one, such as {found[0]}")
        if found:
            return found[0]
    if any(path.suffix in _UNFINISHED for place in _DOWNLOADS for path in folder.glob(place)):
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
            f"cannot be read: {error.strerror}; give yolox-nano, an ONNX file, detr, or a folder "
            "that holds it"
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
