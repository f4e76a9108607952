"""Networks that are known by name, and fetched once from their makers."""

import http.client
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import cache_folder, written_whole


class Release(NamedTuple):
    """Where a network is published, and the `net.size` that it is run at by default."""

    url: str
    size: int


RELEASES = {
    "yolox-nano": Release(
        "https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0/yolox_nano.onnx",
        576,
    )
}

_SILENCE = 30.0
"""Seconds without a byte after which a download is given up."""
_BLOCK = 2**16


def fetch(release: Release, check: Callable[[Path], object]) -> Path:
    """Return the file in the user's cache, where a download goes only once `check` accepts it."""
    path = cache_folder() / "networks" / release.url.rpartition("/")[2]
    if path.is_file():
        return path
    try:
        with written_whole(path) as scratch:
            _download(release.url, scratch, path.name)
            check(scratch)
    except (OSError, http.client.HTTPException, InputError) as error:
        raise InputError(
            f"could not be downloaded ({getattr(error, 'reason', error)}); try again, or get "
            f"{release.url} and save it as {path}"
        ) from error
    return path


def _download(url: str, path: Path, title: str) -> None:
    with urllib.request.urlopen(url, timeout=_SILENCE) as response, path.open("wb") as file:
        promised = response.length
        with tqdm(desc=f"downloading {title}", total=promised, unit="B", unit_scale=True) as bar:
            while block := response.read(_BLOCK):
                bar.update(file.write(block))
        if promised is not None and file.tell() < promised:
            raise InputError(f"it broke off after {file.tell()} of {promised} bytes")
