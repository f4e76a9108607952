"""A gallery that is changed while the tracker runs."""

import numpy as np
from nodes.rig import BOX, ELSEWHERE, Rig, bounding_box, is_on, picture, texture

from sparse_tracking.msg import Detection, DetectionArray
from sparse_tracking.tracking.recognition.building import build_gallery


def write_gallery(path, name):
    """Enrol the rig's target as `name`, beside a stranger."""
    x, y, w, h = BOX
    own = [picture(BOX, seed)[y : y + h, x : x + w] for seed in range(6)]
    other = [(9000 + 90 * texture(seed, (h, w), 4)).astype(np.uint16) for seed in range(6)]
    build_gallery({name: own, "other": other}).save(path)
    return str(path)


def test_a_new_gallery_renames_the_tracks_and_a_bad_one_changes_nothing(graph, tmp_path):
    graph.start("tracker_node", {"time_share": 0.0})
    rig = Rig(graph)
    detections = rig.publisher(DetectionArray, "detections")
    rig.connect()

    def names(box):
        tracks = rig.show(box)
        if box == ELSEWHERE:
            found = [Detection(box=bounding_box(box), score=0.9, label="car")]
            detections.publish(DetectionArray(header=rig.tracks[-1].header, detections=found))
        return [(t.id, set(t.vehicle_class.labels) - {"car"}) for t in tracks if is_on(t, box)]

    assert rig.start_track().success
    for number, box in enumerate((BOX, ELSEWHERE), 1):  # A manual track, and a detected one.
        rig.wait(lambda: names(box), "a track")  # noqa: B023
        for name in ("van", "lorry"):
            assert rig.set("gallery", write_gallery(tmp_path / "g.npz", name)).successful
            wanted = [(number, {name, "other", "unknown"})]
            assert not any("van" in labels for _, labels in names(box) if name != "van")
            rig.wait(lambda: names(box) == wanted, name)  # noqa: B023
        (tmp_path / "bad.npz").write_text("no gallery")
        refusal = rig.set("gallery", str(tmp_path / "bad.npz"))
        assert not refusal.successful and "bad.npz" in refusal.reason
        assert names(box) == wanted
        assert rig.set("gallery", "").successful
        assert [(n, labels - {"unknown"}) for n, labels in names(box)] == [(number, set())]
        assert rig.stop_track(number).success
