"""A labelled clip as a live mono16 camera, through the nodes with a network: latency and HOTA.

Beside each live run stand two replays of the same frames, which lose none and have all the time
they need: one with the network on every frame, and one as seldom and as late as it was live.
Run it with `scripts/run python benchmarks/street.py`.
"""

import dataclasses
import gc

import harness
import live
import numpy as np
from harness import street_truth

from sparse_tracking import MultiTracker
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.nodes.graph import LocalGraph
from sparse_tracking.runtime import claim_process
from sparse_tracking.tools.evaluation.scorecard import Claim, Scorecard


def hota(truth, claims):
    """Return the score of each frame's claims."""
    card = Scorecard(truth)
    for index, claimed in enumerate(claims):
        card.add(index, claimed)
    return card.summary()["hota"]


def run_live(frames, rate, network, composed):
    """Return the camera, and each frame's claims. A frame that is not answered claims nothing."""
    messages = [live.message_of(frame.image) for frame in frames]
    with LocalGraph() as graph:
        live.start_nodes(graph, composed, network=network)
        camera = live.Camera(graph)
        # A blank picture, so that no track has a head start.
        camera.connect(live.message_of(np.zeros_like(frames[0].image)), 2)
        gc.collect()
        gc.disable()  # The stopwatch must not pause.
        camera.play(messages, rate, keep=True)
        gc.enable()
    answers = (camera.answers.get(stamp) for stamp in camera.stamps)
    return camera, [
        [
            Claim(track.id, box_of(track.box), track.vehicle_class.label)
            for track in (answer.tracks if answer else [])
            if track.state == "tracking"
        ]
        for answer in answers
    ]


def replay(frames, network, every, delay):
    """Return each frame's claims, as `sparse-tracking track` makes them."""
    tracker = MultiTracker(network, detect_every=every, detect_delay=delay)
    return [
        [Claim(t.id, t.box, t.label) for t in tracker.update(frame) if t.state == "tracking"]
        for frame in frames
    ]


def main():
    """Run the benchmark."""
    parser = harness.parser(__doc__)
    parser.add_argument("--clip", default="flir_SCiK", help="in traffic/ (default flir_SCiK)")
    parser.add_argument("--network", help="(default peers/yolox_nano.onnx)")
    parser.add_argument("--runs", type=int, default=3, help="live ones (default 3)")
    parser.add_argument("--end", type=float, help="seconds of the clip (default all)")
    parser.add_argument("--composed", action="store_true", help="both nodes in one process")
    arguments = parser.parse_args()
    network = arguments.network or str(arguments.data / "peers" / "yolox_nano.onnx")
    folder = arguments.data / "traffic" / arguments.clip
    source = open_source(folder, end=arguments.end)
    frames = [dataclasses.replace(frame, image=live.as_mono16(frame.image)) for frame in source]
    truth = street_truth(folder)

    print(f"{arguments.clip} at {source.rate:.0f} Hz. Times are in ms.")
    print("        tracks  answered  median     p99     max  looks  their lag   HOTA  stolen")
    lags, looks = [], []
    for run in range(1, arguments.runs + 1):
        camera, claims = run_live(frames, source.rate, network, arguments.composed)
        lags, looks = lags + camera.lags, looks + camera.looks
        print(
            f"live {run:<2}{np.mean(camera.counts):7.1f}{len(camera.lags) / len(frames):10.1%}"
            f"{np.median(camera.lags):8.1f}{np.percentile(camera.lags, 99):8.1f}"
            f"{max(camera.lags):8.1f}{len(camera.looks):7}{np.median(camera.looks):11.1f}"
            f"{hota(truth, claims):7.3f}{camera.stolen:8.0%}",
            flush=True,
        )
    sent = arguments.runs * len(frames)
    print(f"all{len(lags) / sent:21.1%}{np.median(lags):8.1f}{np.percentile(lags, 99):8.1f}")
    claim_process()
    as_live = round(sent / len(looks)), int(np.ceil(np.median(looks) * source.rate / 1e3))
    for every, delay in dict.fromkeys([(1, 1), as_live]):
        score = hota(truth, replay(frames, network, every, delay))
        print(f"replay, --detect-every {every} --detect-delay {delay}: HOTA {score:.3f}")


if __name__ == "__main__":
    main()
