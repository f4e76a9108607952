"""A detection network as an `ObjectDetector`. Nothing heavy is imported until one is opened."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError

if TYPE_CHECKING:
    from sparse_tracking.detection.messages import ObjectDetector

__all__ = ["NetworkSettings", "open_network"]


def open_network(
    name: str, settings: NetworkSettings | None = None, loaded: dict[Any, Any] | None = None
) -> "ObjectDetector":
    """Load a network and try it on one picture, so that what is wrong shows at once.

    Args:
        name: An ONNX file; `detr`; or a folder that holds DETR's `model.safetensors`.
        settings: How to run it, and what its file cannot say.
        loaded: Keeps the graphs, for cameras that share them.

    Returns:
        A detector for one camera or clip: it learns the polarity of what it is shown.
    """
    import_runtime()
    from sparse_tracking.detection.network.detector import Network
    from sparse_tracking.detection.network.opening import open_model
    from sparse_tracking.detection.network.watch import Watch, tell_classes

    settings = settings or NetworkSettings()
    try:
        loaded = {} if loaded is None else loaded
        model = loaded[name, settings] = loaded.get((name, settings)) or open_model(
            str(name), settings
        )
        reported = tell_classes(model.names, model.settings.labels)
        return Network(model, Watch(reported))
    except InputError as error:
        raise InputError(f"network {name}: {error}") from error


def import_runtime() -> Any:
    """Return ONNX Runtime, with its telemetry off unless the user's environment says otherwise.

    Its Linux wheels read the variable as they load, so every import of ours goes through here.
    """
    if not os.environ.get("ORT_DISABLE_TELEMETRY"):
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    require("onnxruntime")
    return importlib.import_module("onnxruntime")


def require(*modules: str) -> None:
    """Say how to install the extra that holds `modules`, unless they can be imported."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise InputError(
                f"this network needs {module}, which cannot be imported ({error}); install it with "
                'pip install ".[network]" in sparse_tracking\'s folder'
            ) from error
