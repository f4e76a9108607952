"""The names of earlier releases. All are here, and nothing else in the package uses them."""

import importlib
import importlib.abc
import importlib.machinery
import sys
import types
from collections.abc import Callable
from typing import Any

MOVED = {
    "detection.background": "detection.motion.background",
    "detection.blobs": "detection.motion.blobs",
    "detection.camera": "detection.motion.camera",
    "detection.mosaic": "detection.motion.mosaic",
    "detection.network.choosing": "detection.network.suppression",
    "detection.network.feeding": "detection.network.preprocessing",
    "detection.network.finder": "detection.network.detector",
    "detection.tone": "detection.motion.tone",
    "evaluation.bag_writer": "outputs.bag_writer",
    "evaluation.columns": "truth.columns",
    "evaluation.configuration": "api.configuration",
    "evaluation.drawing": "outputs.drawing",
    "evaluation.labels": "truth.labels",
    "evaluation.tables": "outputs.tables",
    "evaluation.text": "text",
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
    "models.guided.effort": "models.guided.policy",
    "sources.scene": "scene.world",
    "sources.scene_terrain": "scene.terrain",
    "sources.scene_vehicles": "scene.vehicles",
    "sources.track_messages": "outputs.track_messages",
    "tracks.admission": "tracks.single.reid",
    "tracks.association": "tracks.multi.association",
    "tracks.clock": "tracks.single.clock",
    "tracks.coasting": "tracks.single.motion",
    "tracks.confidence": "tracks.single.confidence",
    "tracks.course": "tracks.multi.trajectory",
    "tracks.evidence": "tracks.multi.inputs",
    "tracks.follower": "tracks.multi.visual",
    "tracks.glance": "tracks.camera.change",
    "tracks.history": "tracks.multi.frame_buffer",
    "tracks.kalman": "tracks.multi.kalman",
    "tracks.keeper": "tracks.multi.manager",
    "tracks.keeper_settings": "tracks.multi.settings",
    "tracks.life": "tracks.multi.lifecycle",
    "tracks.lookout": "tracks.single.adaptation",
    "tracks.marks": "tracks.camera.overlay_mask",
    "tracks.naming": "tracks.multi.labels",
    "tracks.neighbours": "tracks.single.distractors",
    "tracks.overlay": "tracks.camera.overlay",
    "tracks.pipeline": "api.pipeline",
    "tracks.portrait": "tracks.camera.photometric",
    "tracks.probation": "tracks.single.drift",
    "tracks.publishing": "tracks.multi.report",
    "tracks.pursuit": "tracks.single.state",
    "tracks.realign": "tracks.camera.registration",
    "tracks.reunion": "tracks.multi.reid",
    "tracks.roster": "tracks.multi.track_list",
    "tracks.scheduler": "tracks.multi.scheduler",
    "tracks.sighting": "tracks.single.measurement",
    "tracks.stepping": "tracks.single.update",
    "tracks.target": "tracks.multi.track",
    "tracks.tint": "tracks.single.colour",
    "tracks.tracker": "tracks.single.tracker",
    "tracks.upheaval": "tracks.single.adaptation",
    "truth.text": "text",
}
"""From a released module's name to its present one."""

_REPORT = "tracks.multi.report:TrackReport"
_SETTINGS = "tracks.multi.settings:ManagerSettings"
_KEEPER = {
    "KeeperSettings": _SETTINGS,
    "Track": _REPORT,
    "TrackKeeper": "tracks.multi.manager:TrackManager",
    "hints": "tracks.multi.report:hints",
}

RENAMED = {
    "cli.options": {"progress": "moved.options:progress"},
    "detection.messages": {"Finder": "ObjectDetector"},
    "detection.network.choosing": {"Chooser": "Suppression"},
    "detection.network.finder": {"Network": "moved.network:Network"},
    "detection.network.feeding": {"Diet": "Preprocessing", "feed": "preprocess"},
    "evaluation.configuration": {"Configuration": "moved.classes:Configuration"},
    "models.guided.effort": {"Effort": "ComputePolicy"},
    "sources.opening": {"open_scene": "scene.source:open_scene"},
    "tracks.association": {"Place": "Prediction", "twins": "duplicates"},
    "tracks.coasting": {"ahead": "extrapolated", "haunts": "turning_points"},
    "tracks.course": {"Course": "Trajectory"},
    "tracks.evidence": {"Evidence": "DetectionSet", "Inbox": "InputQueue"},
    "tracks.follower": {"Follower": "VisualTracker"},
    "tracks.glance": {"Glance": "Signature", "glance_at": "signature_of"},
    "tracks.history": {"FrameHistory": "FrameBuffer", "Moment": "BufferedFrame"},
    "tracks.keeper": _KEEPER,
    "tracks.keeper_settings": {"KeeperSettings": _SETTINGS},
    "tracks.life": {"Life": "Lifecycle", "Phase": "Status", "Track": _REPORT},
    "tracks.marks": {"Marks": "OverlayMask", "marks_at": "mask_at", "painted": "inpainted"},
    "tracks.naming": {"Votes": "LabelFusion"},
    "tracks.neighbours": {"Neighbours": "DistractorMap", "survey": "map_distractors"},
    "tracks.pipeline": {**_KEEPER, "Pipeline": "moved.classes:Pipeline"},
    "tracks.portrait": {"Portrait": "ReferencePatch", "portray": "cut_patch"},
    "tracks.publishing": {"Track": _REPORT, "publish": "report"},
    "tracks.realign": {"Alignment": "Registration", "Turn": "Orientation", "align": "register"},
    "tracks.result": {"DOUBTFUL": "detection.messages:DOUBTFUL"},
    "tracks.reunion": {"Reunion": "Reidentifier"},
    "tracks.roster": {"Roster": "TrackList"},
    "tracks.target": {"Target": "Track"},
    "tracks.tint": {"Tint": "ColourDescriptor", "tint_in": "describe_colour"},
}
"""For a released module, its old names and their present ones: `name`, or `module:name`."""

_PREFIX = "sparse_tracking."
_DISSOLVED = ("filtering",)


def old_names(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` for a module that has lost a released name."""
    short = module.removeprefix(_PREFIX)

    def find(name: str) -> Any:
        if name not in RENAMED[short]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, present = RENAMED[short][name].rpartition(":")
        return getattr(
            importlib.import_module(_PREFIX + (home or MOVED.get(short, short))), present
        )

    return find


class Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers an import of an old name with the present module's contents."""

    def find_spec(
        self, name: str, *_: object, **__: object
    ) -> importlib.machinery.ModuleSpec | None:
        """Return a spec for a moved module or a dissolved package, and None for any other."""
        short = name.removeprefix(_PREFIX)
        if name.startswith(_PREFIX) and (short in MOVED or short in _DISSOLVED):
            return importlib.machinery.ModuleSpec(name, self, is_package=short in _DISSOLVED)
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        """Put the present module in the place of the empty one; or fill that, if names changed."""
        short = module.__name__.removeprefix(_PREFIX)
        if short in _DISSOLVED:
            return
        present = importlib.import_module(_PREFIX + MOVED[short])
        if short not in RENAMED:
            sys.modules[module.__name__] = present
            return
        find = old_names(module.__name__)
        vars(module).update({k: v for k, v in vars(present).items() if not k.startswith("__")})
        vars(module).update({name: find(name) for name in RENAMED[short]})
