"""The released `progress` of the command line's options."""

from collections.abc import Iterator

from sparse_tracking.cli.keeping import Run
from sparse_tracking.cli.options import with_bar
from sparse_tracking.sources.frame import Frame, Source


def progress(source: Source) -> Iterator[Frame]:
    """Iterate under a progress bar. For a camera, Ctrl-C or its loss just ends the iteration."""
    frames = with_bar(source, source.path.name, source.length)
    if not source.live:
        yield from frames
        return
    with Run(source) as run:
        yield from run.until_stopped(frames)
