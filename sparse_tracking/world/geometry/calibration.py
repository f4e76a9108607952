"""Reading a calibration file as ROS, OpenCV or Kalibr writes it."""

import re
import types
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.io.documents import LARGEST_YAML, parse_xml, parse_yaml
from sparse_tracking.io.text import TIDY, read_text
from sparse_tracking.world.geometry.camera import FISHEYES, Camera

_SPELLINGS = {
    "camera_matrix": "k cameramatrix mtx",
    "distortion_coefficients": "d distcoeffs dist_coeffs dist_coeff distortion_coeffs dist",
    "rectification_matrix": "r",
    "projection_matrix": "p",
    "image_width": "width",
    "image_height": "height",
    "resolution": "image_size imagesize",
    "fisheye_model": "fisheye",
}
_NAMES = {other: name for name, others in _SPELLINGS.items() for other in others.split()}
_MODELS = {"radtan": "plumb_bob", "radial-tangential": "plumb_bob", "equi": "equidistant"}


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
    """Return the fields of the file's one camera, by the names that ROS has for them."""
    text = unicodedata.normalize("NFKC", read_text(path, LARGEST_YAML)).translate(TIDY)
    if text.lstrip().startswith("<"):
        items = [(one.tag, one.findtext("data", one.text or "")) for one in parse_xml(text)]
        document: Any = {name: value.replace('"', " ").split() for name, value in items}
    else:
        # OpenCV's directive is no YAML, and neither are the tabs of an editor.
        text = re.sub(r"\r*\n|\r", "\n", text.replace("%YAML:1.0", ""))
        document = parse_yaml(text.expandtabs(2))
    if not isinstance(document, dict):
        raise InputError("it is no calibration file: it has no camera_matrix")
    if len(chain := [name for name in document if re.fullmatch(r"cam\d+", name)]) > 1:
        raise InputError(
            f"it holds {len(chain)} cameras; save a copy with only the one that took the footage"
        )
    if chain and isinstance(document[chain[0]], dict):
        document = document[chain[0]]
    fields: dict[str, Any] = {}
    for key, value in document.items():
        name = _NAMES.get(key.lower(), key.lower())
        if fields.setdefault(name, value) != value:
            raise InputError(f"it gives {name[:40]} twice, with different values")
    return fields


def _word(fields: dict[str, Any], name: str, default: str) -> str:
    value = fields.get(name, default)
    return str(value[0] if isinstance(value, list) and value else value).strip().lower()[:40]


def _model(fields: dict[str, Any]) -> str:
    """Return the distortion model by its name in ROS."""
    projection = _word(fields, "camera_model", "omni" if "xi" in fields else "pinhole")
    if projection not in ("pinhole", "fisheye"):
        raise InputError(
            f"its camera model is {projection!r}; calibrate it as pinhole-radtan or pinhole-equi"
        )
    flag = _word(fields, "fisheye_model", "0")
    if flag not in ("0", "false", "no", "1", "true", "yes"):
        raise InputError(f"fisheye_model must be 0 or 1, not {flag!r}")
    fisheye = projection == "fisheye" or flag in ("1", "true", "yes")
    model = _word(fields, "distortion_model", "equidistant" if fisheye else "plumb_bob")
    model = _MODELS.get(model, model)
    if fisheye and model not in FISHEYES:
        raise InputError(f"it says that the lens is a fisheye, but its model is {model!r}")
    return model


def _info(fields: dict[str, Any]) -> Any:
    """Return the fields as those of a `CameraInfo`."""

    def numbers(name: str, count: int | None, default: Any = None) -> Any:
        value = fields.get(name, default)
        if value is None:
            raise InputError(f"it is no calibration file: it has no {name}")
        value = value.get("data") if isinstance(value, dict) else value
        try:
            values = np.array(value, np.float64).ravel()
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} must hold numbers: {str(error)[:80]}") from error
        if not (np.abs(values) < 1e12).all() or count not in (None, len(values)):
            raise InputError(
                f"{name} must hold {count or 'only'} finite number(s), not {str(value)[:80]}"
            )
        return values

    def whole(name: str, default: int | None = None) -> int:
        value = numbers(name, 1, default)[0]
        if value != int(value) or not (default is None) <= value < 1e6:
            raise InputError(f"{name} must be a whole number of pixels, not {value:g}")
        return int(value)

    model = _model(fields)
    if "intrinsics" in fields and "camera_matrix" not in fields:
        fx, fy, cx, cy = numbers("intrinsics", 4)
        fields["camera_matrix"] = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
    if "resolution" in fields and "image_width" not in fields:
        fields["image_width"], fields["image_height"] = numbers("resolution", 2)
    matrix = numbers("camera_matrix", 9)
    if matrix[0] and tuple(matrix[6:]) != (0, 0, 1):
        raise InputError("camera_matrix must end in 0, 0, 1; is it written column by column?")
    if isinstance(fields.get("roi"), dict):
        fields.update({f"roi.{name}": value for name, value in fields["roi"].items()})
    region = {n: whole(f"roi.{n}", default=0) for n in ("x_offset", "y_offset", "width", "height")}
    return types.SimpleNamespace(
        k=matrix,
        width=whole("image_width"),
        height=whole("image_height"),
        d=numbers("distortion_coefficients", None),
        r=numbers("rectification_matrix", 9, [0] * 9),
        p=numbers("projection_matrix", 12, [0] * 12),
        distortion_model=model,
        binning_x=whole("binning_x", default=0),
        binning_y=whole("binning_y", default=0),
        roi=types.SimpleNamespace(**region),
    )
