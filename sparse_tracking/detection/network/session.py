"""An ONNX graph in ONNX Runtime: which pictures it takes, and running it on one."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.network import import_runtime
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Floats

onnxruntime = import_runtime()

Outputs = dict[str, NDArray[Any]]

_TYPES = {
    "tensor(float)": np.float32,
    "tensor(float16)": np.float16,
    "tensor(double)": np.float64,
    "tensor(uint8)": np.uint8,
    "tensor(int32)": np.int32,
    "tensor(int64)": np.int64,
    "tensor(bool)": np.bool_,
}
_MASK, _SIZES = "pixel_mask", "orig_target_sizes"
_FATAL_ONLY = 4  # Its errors reach us as exceptions; printed too, they would be said twice.


class Session:
    """A graph whose input is one picture.

    Attributes:
        metadata: What its exporter wrote into it.
        shape: The rows and columns that it takes; None for each that is free.
        grey: Whether it takes one channel rather than three.
        takes_bytes: Whether its input is 8-bit, so that any scaling is inside it.
    """

    def __init__(self, graph: Path | bytes, settings: NetworkSettings) -> None:
        self._session = _load(graph, settings)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self._names = [output.name for output in self._session.get_outputs()]
        inputs = self._session.get_inputs()
        self._extras = [put for put in inputs if put.name in (_MASK, _SIZES)]
        pictures = [put for put in inputs if put not in self._extras]
        sides = _sides(pictures[0]) if len(pictures) == 1 else []
        self._batched = len(sides) == 4
        self._batch = (sides.pop(0) or 1) if self._batched else 1
        self._planar = len(sides) == 3 and (sides[0] in (1, 3) or sides[2] not in (1, 3))
        sides = sides[1:] + sides[:1] if self._planar else sides
        known = all(put.type in _TYPES for put in inputs)
        if len(sides) != 3 or sides[2] not in (1, 3, None) or not known:
            listing = ", ".join(f"{put.name} {put.shape}" for put in inputs) or "nothing"
            raise InputError(
                f"it takes {listing}, not one grey or colour picture; give an object detector"
            )
        self._picture = pictures[0]
        self.shape = sides[0], sides[1]
        self.grey = sides[2] == 1
        self.takes_bytes = self._picture.type == "tensor(uint8)"

    def run(self, planes: Floats) -> Outputs:
        """Return the outputs for a picture `(channels, rows, columns)`, as a batch of one."""
        pixels = planes if self._planar else planes.transpose(1, 2, 0)
        if self._batched:
            pixels = np.broadcast_to(pixels, (self._batch, *pixels.shape))
        feed: Outputs = {
            self._picture.name: np.ascontiguousarray(pixels, _TYPES[self._picture.type])
        }
        rows, columns = planes.shape[1:]
        for put in self._extras:
            if put.name == _SIZES:
                value = np.tile([columns, rows], (self._batch, 1))
            else:
                sides = zip(_sides(put), (self._batch, rows, columns), strict=False)
                value = np.ones([fixed or free for fixed, free in sides], int)
            feed[put.name] = value.astype(_TYPES[put.type])
        try:
            values = self._session.run(None, feed)
        except Exception as error:  # ONNX Runtime's errors share no other base.
            raise InputError(
                f"the graph failed on a {columns}x{rows} picture ({_gist(error)})"
            ) from error
        return {
            name: value[:1] if self._batch > 1 and value.shape[:1] == (self._batch,) else value
            for name, value in zip(self._names, values, strict=True)
            if isinstance(value, np.ndarray)
        }


def _sides(put: Any) -> list[int | None]:
    return [side if isinstance(side, int) and side > 0 else None for side in put.shape]


def _load(graph: Path | bytes, settings: NetworkSettings) -> Any:
    provider = _provider(settings.provider)
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = settings.threads, 1
    options.log_severity_level = _FATAL_ONLY
    # Idle threads would otherwise spin on the cores that the tracker needs.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    source = graph if isinstance(graph, bytes) else str(graph)
    try:
        session = onnxruntime.InferenceSession(source, options, providers=[provider])
    except Exception as error:
        if re.search("INVALID_PROTOBUF|No graph was found|does not have a graph", str(error)):
            raise InputError(
                "it is not an ONNX file, or is cut short; download or export it again"
            ) from error
        raise InputError(
            f"ONNX Runtime {onnxruntime.__version__} cannot load it ({_gist(error)}); export it "
            "again, keep any .data file beside it, or upgrade onnxruntime"
        ) from error
    if provider not in session.get_providers():
        raise InputError(
            f"{provider} did not start; install its drivers and libraries, or set net.provider=cpu"
        )
    # It keeps a graph's bytes, 250 MB of DETR's, only to move to the CPU unasked after a failure.
    session.disable_fallback()
    session._model_bytes = None
    return session


def _provider(wanted: str) -> str:
    def short(name: str) -> str:
        return name.lower().removesuffix("executionprovider")

    # Azure's provider calls a remote service; it runs no graph.
    here = {short(n): n for n in onnxruntime.get_available_providers() if short(n) != "azure"}
    if short(wanted) not in here:
        raise InputError(
            f"net.provider is {wanted!r}, but this ONNX Runtime has only {', '.join(here)}; "
            "choose among those, or install a build that has it, such as onnxruntime-gpu"
        )
    return str(here[short(wanted)])


def _gist(error: Exception) -> str:
    """Return ONNX Runtime's message on one line, without its codes and C++ signatures."""
    text = " ".join(str(error).split())
    text = re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : |Load model from .* failed:", "", text)
    return re.sub(r"\S+\.(cc|h):\d+ .*?\) (const )?", "", text)[:200].strip(" .")
