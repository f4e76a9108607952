import math

from nodes.rig import Rig, bounding_box
from sensor_msgs.msg import CameraInfo

from sparse_tracking.msg import (
    CountEvent,
    LocatedTrack,
    LocatedTrackArray,
    Track,
    TrackArray,
    VehicleClass,
)


def car(number, x, state="tracking"):
    box, named = bounding_box((x - 20, 35 * number, 40, 30)), VehicleClass(label="car")
    return Track(id=number, state=state, box=box, vehicle_class=named)


def test_tracks_become_events_and_totals(graph):
    shapes = {
        "lines": ["gate=100,0,100,200", "far=900,0,900,9"],
        "zones": "bay=120,9,300,9,200,300",
    }
    process = graph.start("counter_node", shapes)
    rig = Rig(graph, camera=None)
    events = rig.listen(CountEvent, "count_events")
    tracks, info = rig.publisher(TrackArray, "tracks"), rig.publisher(CameraInfo, "camera_info")
    located, moving = rig.publisher(LocatedTrackArray, "located_tracks"), LocatedTrack(id=1)
    moving.twist.twist.linear.x, moving.twist.twist.linear.y = 3.0, 4.0

    def drive(later=0):
        header = rig.header()
        if not later:
            located.publish(LocatedTrackArray(header=header, tracks=[moving]))
        header.stamp.sec += later
        for x in (50, math.nan, 200, None):
            cars = [car(1, x), car(2, x), car(3, x, "nonsense")] if x else []
            tracks.publish(TrackArray(header=header, tracks=cars))

    rig.repeat(drive, lambda: any(e.event == "exit" and e.speed == 5 for e in events), period=0.2)
    crossings = [event for event in events if event.name == "gate"]
    assert {(e.track_id, e.label, e.event) for e in crossings} == {
        (number, "car", CountEvent.RIGHT) for number in (1, 2)
    }
    first = crossings[0].total
    assert [e.total for e in crossings] == list(range(first, first + len(crossings)))
    assert all(math.isnan(e.speed) for e in events if e.track_id == 2)

    def stale():
        return [e for e in events if e.header.stamp.sec > events[0].header.stamp.sec + 500]

    rig.repeat(lambda: drive(1000), lambda: len(stale()) >= 6, period=0.2)
    assert all(math.isnan(event.speed) for event in stale())
    rig.repeat(
        lambda: info.publish(CameraInfo(width=320, height=300)),
        lambda: any("'far' lies outside" in d.status[0].message for d in rig.diagnostics),
    )
    assert "bay inside" in [value.key for value in rig.diagnostics[-1].status[0].values]
    assert process.stop() == 0


def test_a_malformed_line_is_refused_at_the_start(graph):
    process = graph.start("counter_node", {"lines": "gate=1,2,3"})
    assert process.wait(60) == 1 and "line 'gate' needs pairs" in process.log


def test_lines_change_while_it_runs_and_a_bad_change_is_refused_whole(graph):
    graph.start("counter_node", {"lines": "gate=100,0,100,200"})
    rig = Rig(graph, camera=None)
    events, tracks = rig.listen(CountEvent, "count_events"), rig.publisher(TrackArray, "tracks")

    def drive():
        for x in (50, 200, None):
            tracks.publish(TrackArray(header=rig.header(), tracks=[car(1, x)] if x else []))

    rig.repeat(drive, lambda: events)
    refused = rig.set("lines", "new=120,0,120,200;bad=1,2", "counter_node")
    assert not refused.successful and "bad" in refused.reason
    assert rig.set("lines", "gate=100,0,100,200;new=120,0,120,200", "counter_node").successful
    rig.repeat(drive, lambda: events[-1].name == "new")
    totals = {event.name: event.total for event in events}
    assert totals["gate"] > totals["new"] > 0
