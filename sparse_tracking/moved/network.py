"""The released form of the network's class, apart from the others as it loads ONNX Runtime."""

from sparse_tracking.detection.network import detector
from sparse_tracking.detection.network.model import Model
from sparse_tracking.detection.network.settings import NetworkSettings


class Network(detector.Network):
    """`detector.Network` with its settings as an argument."""

    def __init__(self, model: Model, settings: NetworkSettings) -> None:
        super().__init__(model._replace(settings=settings))
