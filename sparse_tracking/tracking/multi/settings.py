"""The settings of the track manager, which users know by the prefix `keeper.`."""

import dataclasses

from sparse_tracking.settings import Settings, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class ManagerSettings(Settings):
    """When tracks start and end, how they are matched and filtered, and how much work they get."""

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
    # The defaults of the gates and noises are tuned on traffic.
    match_iou: float = setting(
        0.25,
        "The IoU gate: the least with a track's prediction for a confident detection. Higher "
        "swaps fewer ids, and breaks more tracks.",
        0.0,
        1.0,
        live=True,
    )
    weak_match_iou: float = setting(
        0.45,
        "The same for a detection under `start_score`, which is often clutter.",
        0.0,
        1.0,
        live=True,
    )
    duplicate_iou: float = setting(
        0.6,
        "Two boxes with a higher IoU are taken for one target. Raise it where vehicles hide much "
        "of each other.",
        0.0,
        1.0,
        live=True,
    )
    restart_iou: float = setting(
        0.82,
        "After a detection, a visual tracker with a lower IoU against the filter's box learns the"
        " target anew. Lower saves time, and lets it drift further.",
        0.0,
        1.0,
        live=True,
    )
    coast_seconds: float = setting(
        1.0,
        "For how long an unseen detected track is predicted and matched by IoU before it is "
        "`lost`.",
        0.0,
        60.0,
        live=True,
    )
    position_noise: float = setting(
        0.1,
        "Process noise: the random walk of a box's centre in a second, in sizes of the box. Raise"
        " it for a bumpy road.",
        0.001,
        10.0,
    )
    velocity_noise: float = setting(
        0.9,
        "The same for its velocity, in sizes a second. Higher follows braking and turns sooner, "
        "and jitters more.",
        0.001,
        100.0,
    )
    growth_noise: float = setting(
        0.55,
        "The same for the rate at which the logarithms of its sides grow.",
        0.001,
        100.0,
    )
    detection_noise: float = setting(
        0.022,
        "Measurement noise: the deviation of a sure detection's centre, in sizes of the box. That"
        " of its sides scales with it. Higher smooths the boxes more.",
        0.001,
        1.0,
    )
    tracker_noise: float = setting(
        0.012,
        "The same for a confident step of the visual tracker.",
        0.001,
        1.0,
    )

    @property
    def lost_seconds(self) -> float:
        """`lost_frames` in seconds."""
        return self.lost_frames / 30
