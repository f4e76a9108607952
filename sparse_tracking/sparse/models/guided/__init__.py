"""The default model: a sparse tracker whose particles are guided by a correlation filter."""

from sparse_tracking.sparse.models.guided.model import Guided
from sparse_tracking.sparse.models.guided.settings import GuidedSettings

MODEL = Guided
SETTINGS = GuidedSettings
PAPER = None
