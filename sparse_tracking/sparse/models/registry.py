"""The models by name.

Each name is a module of this package that exports `MODEL` (a `Model` class), `SETTINGS` (its
settings' dataclass) and `PAPER` (those settings with the published values, or None).
"""

import importlib
from types import ModuleType

from sparse_tracking.errors import InputError

MODEL_NAMES = ("guided", "l1", "ps_l1", "msam", "elgs", "kpca")


def find_model(name: str) -> ModuleType:
    """Return the module of the model called `name`."""
    if name not in MODEL_NAMES:
        raise InputError(f"model must be one of {', '.join(MODEL_NAMES)}, not {name!r}")
    return importlib.import_module(f"sparse_tracking.sparse.models.{name}")
