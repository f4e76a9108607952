"""What can be set about recognition."""

import dataclasses

from sparse_tracking.settings import Settings, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecognitionSettings(Settings):
    """How a target's class is found, where there is a gallery."""

    classifier: str = setting(
        "sparse",
        "Sparse coding over the gallery, or a mixture of probabilistic PCA for each class.",
        choices=("sparse", "ppca"),
    )
    simultaneous: bool = setting(
        False,
        "Let model `l1` code over the gallery as it tracks, and take the class from that code, "
        "as Mei and Ling do. Slower and less accurate.",
    )
    interval: int = setting(
        4,
        "Classify one in this many clear frames, and up to six times fewer once the answer has "
        "settled. Larger is cheaper and decides later.",
        1,
        100,
    )
    correlation: float = setting(
        0.3,
        "How far the views of one target repeat each other. A whole track counts as at most "
        "1 / this independent views, so larger gives humbler probabilities. Between the classes "
        "of a gallery of kinds, it always counts as one.",
        0.0,
        1.0,
    )
    memory: int = setting(
        300, "Clear frames after which a view's weight has fallen to about a third.", 1, 1_000_000
    )
    tolerance: float = setting(
        1.0,
        "Scales how unlike the gallery a target may be before it is `unknown`. Larger says "
        "`unknown` less often; 100 never does.",
        0.1,
        100.0,
    )
    use_size: bool = setting(
        True,
        "Let a box's size in pixels count, in a gallery of kinds. Turn it off if the gallery "
        "comes from a camera of another resolution or field of view.",
    )
    components: int = setting(2, "For `ppca`: the components of each class's mixture.", 1, 16)
    dimensions: int = setting(15, "For `ppca`: the latent dimensions of a component.", 1, 64)
