"""Settings that are valid, but change nothing in a given run."""

from collections.abc import Collection, Iterator, Mapping

from sparse_tracking.sparse.models.registry import MODEL_NAMES

_OF_MOTION = tuple(
    f"detector.{name}"
    for name in ("threshold", "window", "min_area", "max_detections", "camera_motion")
)
_OF_DETECTED_TRACKS = tuple(
    f"keeper.{name}"
    for name in ("start_from_detections", "confirm_frames", "lost_frames", "start_score")
)


def without_effect(
    changes: Mapping[str, object],
    models: Collection[str],
    *,
    network: bool,
    gallery: bool,
    tracks: bool = True,
    box: bool = False,
    recorded: bool = False,
    dashes: str = "",
) -> Iterator[str]:
    """Yield a warning for each such setting.

    Args:
        changes: The settings that were given.
        models: The visual trackers that run.
        network: Whether a network runs.
        gallery: Whether targets are classified.
        tracks: Whether anything is tracked.
        box: Whether one given target is followed alone.
        recorded: Whether detections are replayed.
        dashes: What the caller's options begin with.
    """
    said = {name: str(value).lower() for name, value in changes.items()}
    motion = said.get("detector.motion", "auto")
    rules = [
        (("detector.search",), not tracks, "here, as nothing is tracked"),
        *(((f"{m}.",), m not in models, f"without {dashes}model {m}") for m in MODEL_NAMES),
        (("net.",), not network, f"without {dashes}network"),
        (("recognition.",), not gallery, f"without {dashes}gallery"),
        (("recognition.simultaneous",), "l1" not in models, f"without {dashes}model l1"),
        (
            ("recognition.components", "recognition.dimensions"),
            said.get("recognition.classifier") != "ppca",
            "without recognition.classifier=ppca",
        ),
        (_OF_DETECTED_TRACKS, box, f"with {dashes}box, which follows one target alone"),
        (
            _OF_MOTION,
            motion == "off" or (motion == "auto" and (network or recorded)),
            "in this run without detector.motion=on",
        ),
        (
            ("detector.search_threshold",),
            said.get("detector.search") == "false",
            "with detector.search=false",
        ),
    ]
    for name in changes:
        reasons = [reason for names, holds, reason in rules if holds and name.startswith(names)]
        if reasons:
            yield f"{name} has no effect {reasons[0]}"
