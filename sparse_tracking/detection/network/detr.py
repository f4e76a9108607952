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
_PATIENCE = 30  # Seconds to wait for the first answer.
_LOG = logging.getLogger(__name__)


def fetch() -> Path:
    """Return the weights in Hugging Face's cache, and download them if it lacks them."""
    cached = huggingface_hub.try_to_load_from_cache(REPOSITORY, WEIGHTS, revision=REVISION)
    if isinstance(cached, str):
        return Path(cached)
    hub_log = logging.getLogger("huggingface_hub")
    level = hub_log.level
    hub_log.setLevel(logging.CRITICAL)  # It would add a line for every retry.
    reached = False
    try:
        # Asked once and briefly, as the download would go on retrying with no connection.
        address = huggingface_hub.hf_hub_url(REPOSITORY, WEIGHTS, revision=REVISION)
        huggingface_hub.get_hf_file_metadata(address, timeout=_PATIENCE)
        reached = True
        _LOG.warning(f"downloading {REPOSITORY} (167 MB); later runs need no connection")
        return Path(huggingface_hub.hf_hub_download(REPOSITORY, WEIGHTS, revision=REVISION))
    except Exception as error:  # Which of them, depends on the HTTP library of the hub's version.
        raise InputError(_why_not(error, reached)) from error
    finally:
        hub_log.setLevel(level)


def _why_not(error: Exception, reached: bool) -> str:
    constants = huggingface_hub.constants
    by_hand = f"or give a folder that holds {WEIGHTS} from {REPOSITORY}"
    status = getattr(getattr(error, "response", None), "status_code", None)
    if constants.HF_HUB_OFFLINE:
        return f"it is not downloaded yet, and HF_HUB_OFFLINE is set; unset that once, {by_hand}"
    if status:
        return f"{constants.ENDPOINT} refused it with status {status}; try later, {by_hand}"
    if not reached:
        return f"no connection to {constants.ENDPOINT}; connect once to download it, {by_hand}"
    if isinstance(error, OSError) and error.strerror and not isinstance(error, ConnectionError):
        return (
            f"cannot write to {constants.HF_HUB_CACHE}: {error.strerror}; set HF_HOME to a "
            f"folder with room for 167 MB, {by_hand}"
        )
    return f"its download from {constants.ENDPOINT} did not finish; run again, {by_hand}"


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
