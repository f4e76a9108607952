"""The settings group `net.`."""

import dataclasses

from sparse_tracking.settings import Settings, setting

LAYOUTS = ("yolox", "yolov5", "yolov8", "end-to-end", "rt-detr", "detr", "detr-sigmoid")

USUAL_SIZE = 576
"""The side of a square with about as many pixels as 640x512 has."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkSettings(Settings):
    """How a detection network is run, and what its file cannot say."""

    labels: str = setting(
        "",
        "The classes to report, with commas between, or `all`. Empty: its road vehicles (car, "
        "truck, bus, motorcycle) and the classes that `train` added, or every class if it has "
        "none of those.",
    )
    polarity: str = setting(
        "auto",
        "Whether the network sees frames as they are or inverted; most prefer thermal frames "
        "black-hot. `auto` tries both on grey footage now and then, and keeps the better; a "
        "file from `train` states its own.",
        choices=("auto", "normal", "inverted"),
    )
    size: int = setting(
        0,
        "The network sees frames at about this many pixels squared. Higher finds smaller targets, "
        "and the time grows with its square. 0 is the size that its file states, or else "
        f"{USUAL_SIZE}.",
        0,
        4096,
    )
    tiles: int = setting(
        0,
        "Cut large frames into at most this many tiles, which the network sees in turns with the "
        "whole frame, one a pass. It finds small targets at the same cost. 4 suits 1080p.",
        0,
        64,
    )
    zoom: float = setting(
        1.8,
        "The most by which the rows that hold small targets are enlarged. The rest of the frame is "
        "then shrunk, so the cost stays. It needs a YOLO that takes any size, on the CPU. "
        "1 turns it off.",
        1.0,
        4.0,
    )
    mirror: bool = setting(
        True, "Show the network every other frame mirrored, so that its errors average out."
    )
    threads: int = setting(1, "Threads that the network may use; 0 is one a core.", 0, 256)
    provider: str = setting(
        "cpu", "ONNX Runtime's execution provider, such as `cuda`, `tensorrt` or `openvino`."
    )
    threshold: float = setting(
        0.0,
        "The network's own score that is reported as 0.45, where a detection counts as "
        "confident. Lower trusts it more. 0 takes what its file states, or what suits its layout.",
        0.0,
        0.999,
    )
    layout: str = setting(
        "auto", "How to read the network's outputs, if it is mistaken.", choices=("auto", *LAYOUTS)
    )
    names: str = setting(
        "",
        "All its classes in order, with commas between, or a file with one a line. Empty: those "
        "that the network states, or COCO's if it has as many.",
    )
    channels: str = setting(
        "auto", "The order of colours that it was trained on.", choices=("auto", "rgb", "bgr")
    )
    levels: str = setting(
        "auto",
        "The pixel values that it was trained on: `byte` is 0..255, `unit` 0..1, `signed` -1..1, "
        "and `imagenet` is standardised by ImageNet's mean and deviation.",
        choices=("auto", "byte", "unit", "signed", "imagenet"),
    )

    @property
    def on_cpu(self) -> bool:
        """Whether `provider` is the CPU's."""
        return self.provider.lower().startswith("cpu")
