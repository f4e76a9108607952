"""Reading a ROS calibration file, as `camera_calibration` writes it or `camera_info` is echoed."""

import re
import types
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML, YAMLError

from sparse_tracking.errors import InputError
from sparse_tracking.io.text import TIDY, read_text
from sparse_tracking.world.geometry.camera import Camera

_LARGEST = 1 << 20
"""Bytes. A real one has about 700."""


def read_camera(path: Path, *, rectified: bool = False) -> Camera:
    """Return a file's camera; with `rectified`, that of its undistorted images."""
    try:
        camera = Camera.from_info(_info(_fields(path)), rectified=rectified)
        if camera is None:
            name = "projection_matrix" if rectified else "camera_matrix"
            raise InputError(f"{name} has no focal length, so the camera is not calibrated")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return camera


def _fields(path: Path) -> dict[str, Any]:
    text = unicodedata.normalize("NFKC", read_text(path, _LARGEST)).translate(TIDY)
    # OpenCV's directive is no YAML, and neither are the tabs of an editor.
    text = re.sub(r"\r*\n|\r", "\n", text.replace("%YAML:1.0", ""))
    try:
        documents = list(YAML(typ="base").load_all(text.expandtabs(2)))
    except (YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"it is not YAML{where}: {getattr(error, 'problem', error)}") from error
    if not documents or not isinstance(documents[0], dict):
        raise InputError("it is no ROS calibration file: it has no camera_matrix")
    return {str(name).lower(): value for name, value in documents[0].items()}


def _info(fields: dict[str, Any]) -> Any:
    """Return the fields as those of a `CameraInfo`."""

    def numbers(name: str, short: str, count: int | None, default: Any = None) -> Any:
        value = fields.get(name, fields.get(short, default))
        if value is None:
            raise InputError(f"it is no ROS calibration file: it has no {name}")
        value = value.get("data") if isinstance(value, dict) else value
        try:
            values = np.array(value, np.float64).ravel()
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} must hold numbers: {error}") from error
        if not np.isfinite(values).all() or count not in (None, len(values)):
            raise InputError(f"{name} must hold {count or 'only'} finite number(s), not {value}")
        return values

    def whole(name: str, short: str = "", default: int | None = None) -> int:
        value = numbers(name, short, 1, default)[0]
        if value != int(value) or not (default is None) <= value < 1e6:
            raise InputError(f"{name} must be a whole number of pixels, not {value:g}")
        return int(value)

    matrix = numbers("camera_matrix", "k", 9)
    if matrix[0] and tuple(matrix[6:]) != (0, 0, 1):
        raise InputError("camera_matrix must end in 0, 0, 1; is it written column by column?")
    if isinstance(fields.get("roi"), dict):
        fields.update({f"roi.{name}": value for name, value in fields["roi"].items()})
    region = {n: whole(f"roi.{n}", default=0) for n in ("x_offset", "y_offset", "width", "height")}
    return types.SimpleNamespace(
        k=matrix,
        width=whole("image_width", "width"),
        height=whole("image_height", "height"),
        d=numbers("distortion_coefficients", "d", None),
        r=numbers("rectification_matrix", "r", 9, [0] * 9),
        p=numbers("projection_matrix", "p", 12, [0] * 12),
        distortion_model=str(fields.get("distortion_model", "plumb_bob")).strip().lower(),
        binning_x=whole("binning_x", default=0),
        binning_y=whole("binning_y", default=0),
        roi=types.SimpleNamespace(**region),
    )
