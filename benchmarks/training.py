"""What `train` makes of the thermal stills: its cost, and AP and HOTA on other footage.

The trained files are kept in `--folder`. One that is there already is not trained again.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
from harness import STREET_TRUTH, street_truth

from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.preprocessing import preprocess
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.training import precision
from sparse_tracking.tools.training.examples import IGNORED, TrainingFrame
from sparse_tracking.tools.training.trainer import open_trainable

THERMAL, COLOUR = ("flir_SCiK", "flir_t3f7"), ("kitti_0095", "detrac_40852")
COMMAND = (sys.executable, "-m", "sparse_tracking")
SEEDS, EVERY, SMALLEST_AREA = range(3), 8, 256


def trained(data, folder, seed=0, frames=None):
    """Return the network trained on all the stills, or on some that are evenly spaced."""
    out = folder / (f"thermal_{frames}.onnx" if frames else f"thermal_seed{seed}.onnx")
    if out.exists():
        return out
    pictures = sorted((data / "stills/images").absolute().iterdir())
    count = frames or len(pictures)
    with tempfile.TemporaryDirectory() as stills:
        for picture in (pictures[n * len(pictures) // count] for n in range(count)):
            for file in (picture, picture.parents[1] / "labels" / f"{picture.stem}.txt"):
                Path(stills, file.parent.name).mkdir(exist_ok=True)
                Path(stills, file.parent.name, file.name).symlink_to(file)
        options = ["--network", stock(data), "--out", out, "--seed", str(seed)]
        usage = os.wait4(subprocess.Popen([*COMMAND, "train", stills, *options]).pid, 0)[2]
    minutes = (usage.ru_utime + usage.ru_stime) / 60
    print(f"{out.name}: {minutes:.1f} minutes of CPU time, {usage.ru_maxrss / 1024:.0f} MB")
    return out


def stock(data):
    """Return the network that training starts from."""
    return data / "peers/yolox_nano.onnx"


def hota(data, folder):
    """Print `evaluate`'s table of the thermal clips for each seed's network."""
    clips = [data / "traffic" / name for name in THERMAL]
    for seed in SEEDS:
        options = ["--network", trained(data, folder, seed), "--detect-delay", "0"]
        options += ["--truth-unlabelled", ",".join(STREET_TRUTH.unlabelled)]
        options += ["--truth-min-area", str(STREET_TRUTH.min_area)]
        subprocess.run([*COMMAND, "evaluate", *clips, *options], check=True)


def frames(data, folder):
    """Print AP and AP50 of vehicles on the clips, by the number of labelled frames."""
    files = {count: trained(data, folder, frames=count) for count in (10, 30)}
    for name, file in {"stock": stock(data), **files, 126: trained(data, folder)}.items():
        scores = {clip: _scores(file, data / "traffic" / clip) for clip in THERMAL + COLOUR}
        print(name, *(f"{clip} {one.ap:.3f} {one.ap50:.3f}" for clip, one in scores.items()))


def _scores(file, clip):
    source, network, results = open_source(clip), open_network(file), []
    truth = street_truth(clip)
    for frame in itertools.islice(source, 0, None, EVERY):
        labels = truth.frames.get(frame.index, [])
        corners = np.reshape([one.box.corners[::2] for one in labels], (-1, 4))
        classes = np.array([IGNORED if one.ignored else 0 for one in labels], int)
        found = [one for one in network.find(frame.image, 0) if one.box.size**2 >= SMALLEST_AREA]
        results.append((TrainingFrame(file, corners, classes, 1.0, False, "", 0.0), found))
    return precision.score(results, ["car"]).overall


def export(data, folder):
    """Print how far JAX is from ONNX Runtime, and the time of the new file beside the old."""
    import jax

    picture, runs = next(iter(open_source(data / "traffic" / THERMAL[0]))).image, []
    for file in (stock(data), trained(data, folder)):
        model, graph = open_trainable(file, NetworkSettings())
        planes, _ = preprocess(
            picture, model.input_shape(picture.shape), model.layout.preprocessing
        )
        (theirs,) = model.session.run(planes).values()
        ours = jax.jit(graph.outputs)(graph.weights, planes)
        print(f"{file.name}: the largest difference is {np.abs(ours - theirs[0]).max():.1e}")
        runs.append(model.session.run)
    times = np.zeros((30, 2))
    for turn, which in np.ndindex(times.shape):
        began = time.process_time()
        runs[which](planes)
        times[turn, which] = time.process_time() - began
    old, new = np.median(times, axis=0)
    print(f"the new file takes {new / old:.2f} of the old one's time")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hota, frames, export)}
    parser = harness.parser(__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()))
    arguments = parser.parse_args()
    for part in arguments.only or parts:
        parts[part](arguments.data, arguments.folder)
