"""`sparse-tracking shapes`: lines and zones on a frame with a pixel grid, before any tracking."""

import argparse
import sys
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import written_whole
from sparse_tracking.io.outputs.replacing import MARK, check_outputs
from sparse_tracking.tools.cli import counting, options


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "shapes",
        help="draw lines and zones on a frame, with a pixel grid",
        description="Draw the first frame with a grid to read pixels from, and any shapes on it.",
    )
    parser.add_argument(
        "source", nargs="+", type=options.source_type, metavar="SOURCE", help=options.SOURCE_HELP
    )
    parser.add_argument("--out", type=Path, required=True, metavar="F.png", help="the picture")
    counting.add_options(parser)
    options.add_source_options(parser, view=False)
    options.add_overwrite_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Write the picture."""
    from PIL import Image, PngImagePlugin

    from sparse_tracking.io.outputs.annotator import shapes_on_grid

    if arguments.out.suffix.lower() != ".png":
        raise InputError(f"cannot write {arguments.out}: its name must end in .png")
    counter, source = counting.counter_from(arguments), options.source_from(arguments)
    image = next(iter(source)).image
    inputs = [*source.files, arguments.shapes]
    check_outputs([(arguments.out, "shapes")], inputs, overwrite=arguments.overwrite)
    counter.check_in(image.shape)
    (notes := PngImagePlugin.PngInfo()).add_text("Software", MARK)
    with written_whole(arguments.out) as scratch:
        Image.fromarray(shapes_on_grid(image, counter)[..., ::-1]).save(scratch, pnginfo=notes)
    print(f"wrote {arguments.out}, of {image.shape[1]}x{image.shape[0]} pixels", file=sys.stderr)
    return 0
