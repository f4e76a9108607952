"""The settings of the track manager, which users know by the prefix `keeper.`."""

import dataclasses

from sparse_tracking.settings import Settings, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class ManagerSettings(Settings):
    """When tracks start and end, and how much work they get."""

    max_tracks: int = setting(
        256,
        "The most tracks at once, lost ones included. At the limit, a warning says so.",
        1,
        512,
        live=True,
    )
    start_from_detections: bool = setting(
        True, "Detections start tracks. When off, they only resume lost ones.", live=True
    )
    confirm_frames: int = setting(
        3,
        "In how many frames a thing must be detected before it gets a track. A detection that is "
        "very sure, or long after the last, counts as three, and a weak one as less than one. "
        "Higher gives fewer false tracks, later.",
        1,
        100,
        live=True,
    )
    lost_frames: int = setting(
        150,
        "Thirtieths of a second for which an unseen target is searched for before its track ends. "
        "Tracks that a user started never end by themselves.",
        1,
        1_000_000,
        live=True,
    )
    parked_seconds: float = setting(
        600.0,
        "For how long a vehicle that stood when it was last seen stays `lost`, to get its id back "
        "if it shows in the same place. 0 treats it as any other.",
        0.0,
        86_400.0,
        live=True,
    )
    history: int = setting(
        120,
        "Frames by which a detection or a request may be late and still be used.",
        1,
        600,
        live=True,
    )
    extra_steps: int = setting(
        2,
        "Tracker steps a frame for the re-identification of lost targets. "
        "Higher recovers sooner and makes the slowest frames slower.",
        1,
        100,
        live=True,
    )
    start_score: float = setting(
        0.19,
        "A network's or an outside detector's score from which a detection may start a track. "
        "It rises where the detector usually scores high and runs often. "
        "Weaker ones only continue a track. Lower finds more vehicles, and more that are none.",
        0.0,
        1.0,
        live=True,
    )
    step_rate: float = setting(
        270.0,
        "Tracker steps for each second of footage, shared by the detected tracks. Those that go "
        "without are published from their Kalman filter. Lower saves time; "
        "0 leaves the filter alone.",
        0.0,
        100_000.0,
        live=True,
    )

    @property
    def lost_seconds(self) -> float:
        """`lost_frames` in seconds."""
        return self.lost_frames / 30
