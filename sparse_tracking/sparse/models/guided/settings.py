"""The settings of `guided`."""

import dataclasses

from sparse_tracking.settings import Settings, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class GuidedSettings(Settings):
    """How the default model searches and learns."""

    particles: int = setting(
        8,
        "Candidates coded in each frame; a quarter as many on the fast path. "
        "More are steadier and slower.",
        4,
        1024,
    )
    search_area: float = setting(
        2.3,
        "The window is the box plus this many times the target's size. "
        "Raise for jerky motion; lower for a tighter box.",
        1.5,
        5.0,
    )
    filter_rate: float = setting(
        0.018,
        "The correlation filter's learning rate. Higher follows change and drifts more.",
        0.0,
        1.0,
    )
    template_rate: float = setting(
        0.018, "The templates' learning rate. Higher follows change and drifts more.", 0.0, 1.0
    )
    anchor: float = setting(
        0.33, "The first frame's lasting share in the templates. Higher resists drift.", 0.0, 1.0
    )
    scale_gain: float = setting(
        0.5, "Share of the measured error in size that is corrected; 0 fixes the size.", 0.0, 1.5
    )
    aspect_gain: float = setting(
        0.48, "The same for the proportions; 0 keeps those of the first box.", 0.0, 1.5
    )
    rotation: bool = setting(True, "Follow a target that turns in the picture's plane.")
    motion_weight: float = setting(
        2.1, "How much the proposal heeds motion against the background; 0 is off.", 0.0, 5.0
    )
    colour_weight: float = setting(
        0.38, "How much the proposal heeds the target's colours or grey levels; 0 is off.", 0.0, 5.0
    )
