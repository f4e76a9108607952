"""Networks that are known by name, and fetched once from their makers."""

from pathlib import Path
from typing import NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import cache_folder


class Release(NamedTuple):
    """Where a network is published, and the SHA-256 of that file."""

    url: str
    sha256: str


RELEASES = {
    "yolox-nano": Release(
        "https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0/yolox_nano.onnx",
        "c789161ed43c8269fcd4e67c67eeeb4e80c622da2eb296a20bc6007bd18a0b7d",
    )
}


def fetch(release: Release) -> Path:
    """Return the file in the user's cache. One that is absent or damaged is downloaded."""
    import pooch

    path = cache_folder() / "networks" / release.url.rpartition("/")[2]
    try:
        pooch.retrieve(release.url, release.sha256, path.name, path.parent, progressbar=True)
    except (OSError, ValueError) as error:
        place = release.url.partition("//")[2]  # Messages hide the path of a whole address.
        damaged = "the cached file is damaged (its SHA-256 is wrong), and " * path.exists()
        raise InputError(
            f"{damaged}it could not be downloaded ({error}); try again, or get {place} and "
            f"save it as {path}"
        ) from error
    return path
