"""DETR's published weights: fetching them once, and reading them."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import huggingface_hub
import numpy as np
import safetensors.numpy

from sparse_tracking.detection.network.detr_graph import build_graph
from sparse_tracking.errors import InputError

REPOSITORY = "facebook/detr-resnet-50"
REVISION = "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b"
WEIGHTS = "model.safetensors"

# What the graph takes for granted in a `config.json`.
_ASSUMED = {
    "model_type": "detr",
    "activation_function": "relu",
    "dilation": False,
    "position_embedding_type": "sine",
}
_HEADS = 8
_LOG = logging.getLogger(__name__)


def fetch() -> Path:
    """Return the weights in Hugging Face's cache, and download them if it lacks them."""
    if not huggingface_hub.try_to_load_from_cache(REPOSITORY, WEIGHTS, revision=REVISION):
        _LOG.info("downloading %s (167 MB); later runs need no connection", REPOSITORY)
    try:
        return Path(huggingface_hub.hf_hub_download(REPOSITORY, WEIGHTS, revision=REVISION))
    except Exception as error:  # Which of them, depends on the HTTP library of the hub's version.
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(
            f"it could not be downloaded ({cause}); try again, or give a folder that holds "
            f"{WEIGHTS} from {REPOSITORY}"
        ) from error


def load_graph(path: Path, config: Mapping[str, Any], *, on_cpu: bool) -> bytes:
    """Return the ONNX graph of a DETR's weights, and of its `config.json` if it has one."""
    other = "it is no DETR on a ResNet, as {}; export it to ONNX, and give that file"
    for key, value in _ASSUMED.items():
        if config.get(key, value) != value:
            raise InputError(other.format(f"its {key} is {config[key]}"))
    try:
        stored = safetensors.numpy.load_file(path)
    except (safetensors.SafetensorError, OSError) as error:
        raise InputError(
            f"{path.resolve()} is cut short or damaged, as by a download that did not finish; "
            "delete it and download it again"
        ) from error
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"NumPy cannot read its weights ({error}); save them as float32"
        ) from error
    weights = {name: value.astype(np.float32, copy=False) for name, value in stored.items()}
    try:
        return build_graph(weights, config.get("encoder_attention_heads", _HEADS), tiled=on_cpu)
    except KeyError as error:
        raise InputError(other.format(f"it has no {error.args[0]}")) from error
