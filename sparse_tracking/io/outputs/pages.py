"""What the self-contained HTML reports share."""

import base64
import math
from collections.abc import Sequence
from pathlib import Path

import cv2
import jinja2

from sparse_tracking import __version__
from sparse_tracking.io.outputs.captions import Picture


def render(template: Path, **values: object) -> str:
    """Fill in a template, which may include `page.css`. The values stay text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return str(environment.get_template(template.name).render({"version": __version__} | values))


def ticks(span: Sequence[float]) -> list[float]:
    """Return about five round values within `span`."""
    rough = (span[1] - span[0]) / 6
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return [step * n for n in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]


def data_uri(picture: Picture, kind: str) -> str:
    """Return a picture as `jpeg` or `png`, for the `src` of an image."""
    quality = [cv2.IMWRITE_JPEG_QUALITY, 85] if kind == "jpeg" else []
    data = cv2.imencode(f".{kind}", picture, quality)[1].tobytes()
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
