"""Keeps the modules of earlier releases importable under the names that they had."""

import importlib
import importlib.abc
import importlib.machinery
import sys
import types

MOVED = {
    "detection.background": "detection.motion.background",
    "detection.blobs": "detection.motion.blobs",
    "detection.camera": "detection.motion.camera",
    "detection.mosaic": "detection.motion.mosaic",
    "detection.tone": "detection.motion.tone",
    "evaluation.bag_writer": "outputs.bag_writer",
    "evaluation.columns": "truth.columns",
    "evaluation.drawing": "outputs.drawing",
    "evaluation.labels": "truth.labels",
    "evaluation.tables": "outputs.tables",
    "evaluation.text": "truth.text",
    "evaluation.truth": "truth.matching",
    "evaluation.video": "outputs.video",
    "executables": "compile_cache",
    "filtering.boxes": "imaging.boxes",
    "filtering.correlation": "models.guided.correlation",
    "filtering.gradients": "imaging.gradients",
    "filtering.grids": "models.guided.grids",
    "filtering.images": "imaging.images",
    "filtering.particles": "models.parts.particles",
    "filtering.patches": "models.parts.patches",
    "filtering.warps": "models.parts.warps",
    "filtering.windows": "models.parts.windows",
    "sources.scene": "scene.world",
    "sources.scene_terrain": "scene.terrain",
    "sources.scene_vehicles": "scene.vehicles",
}
"""From a released module's name to its present one."""

_PREFIX = f"{__package__}."
_DISSOLVED = ("filtering",)


class Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers an import of an old name with the module itself, so classes stay identical."""

    def find_spec(
        self, name: str, *_: object, **__: object
    ) -> importlib.machinery.ModuleSpec | None:
        """Return a spec for a moved module or a dissolved package, and None for any other."""
        short = name.removeprefix(_PREFIX)
        if name.startswith(_PREFIX) and (short in MOVED or short in _DISSOLVED):
            return importlib.machinery.ModuleSpec(name, self, is_package=short in _DISSOLVED)
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        """Put the present module in the place of the empty one."""
        if present := MOVED.get(module.__name__.removeprefix(_PREFIX)):
            sys.modules[module.__name__] = importlib.import_module(_PREFIX + present)
