from types import SimpleNamespace

import numpy as np
import pytest
from footage import EPOCH, STEP, write_bag
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from videos import number_of, numbered, packets

from sparse_tracking import InputError
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.io.sources.packets import PACKET_TYPES, PacketDecoder

FOXGLOVE, FFMPEG = PACKET_TYPES
DEFINITIONS = {
    (FOXGLOVE, 2): "builtin_interfaces/Time timestamp;string frame_id;uint8[] data;string format",
    (FOXGLOVE, 1): "time timestamp;string frame_id;uint8[] data;string format",
    (FFMPEG, 2): "std_msgs/Header header;int32 width;int32 height;string encoding;uint64 pts;"
    "uint8 flags;bool is_bigendian;uint8[] data",
    (FFMPEG, 1): "Header header;uint8[] data;int32 img_width;int32 img_height;string encoding;"
    "uint64 pts;uint8 flags",
}
FRAMES = numbered()


def video_bag(folder, sent, spelled="h264", kind=FOXGLOVE, ros=2):
    store = get_typestore(Stores.ROS1_NOETIC if ros == 1 else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(DEFINITIONS[kind, ros].replace(";", "\n"), kind))
    path = folder / ("run.bag" if ros == 1 else "run")
    serialise = store.serialize_ros1 if ros == 1 else store.serialize_cdr
    with rosbag1.Writer(path) if ros == 1 else rosbag2.Writer(path, version=8) as bag:
        topic = bag.add_connection("/camera/video", kind, typestore=store)
        for order, (number, data) in enumerate(sent):
            stamp = store.types["builtin_interfaces/msg/Time"](
                *divmod(EPOCH + number * STEP, 10**9)
            )
            values = {
                "header": store.types["std_msgs/msg/Header"](*[0] * (ros == 1), stamp, "eye"),
                "data": np.frombuffer(data, np.uint8),
                **{"timestamp": stamp, "frame_id": "eye", "format": spelled, "encoding": spelled},
            }
            fields = {name: values.get(name, 0) for name, _ in store.fielddefs[kind][1]}
            bag.write(topic, EPOCH + order * STEP, serialise(store.types[kind](**fields), kind))
    return path


def shown(source):
    return [(frame.index, (frame.stamp - EPOCH) / STEP, number_of(frame.image)) for frame in source]


@pytest.mark.parametrize(
    ("kind", "ros", "codec", "spelled", "b_frames"),
    [
        (FOXGLOVE, 2, "libx264", "h264", 0),
        (FOXGLOVE, 1, "libx265", "h265", 0),
        (FFMPEG, 2, "libx265", "hevc;yuv420p;bgr8;bgr8", 2),
        (FFMPEG, 1, "libx264", "libx264", 2),
    ],
)
def test_every_frame_has_its_own_stamp(tmp_path, kind, ros, codec, spelled, b_frames):
    source = open_source(video_bag(tmp_path, packets(FRAMES, codec, b_frames), spelled, kind, ros))
    assert shown(source) == shown(source) == [(n, n, n) for n in range(30)]
    assert (source.rate, source.frame_id, source.warnings) == (25, "eye", [])


@pytest.mark.parametrize("converted", ["bgr8", "mono16"])
def test_sixteen_bits_that_the_encoder_cut_draw_one_warning(tmp_path, converted):
    spelled = f"h264;yuv420p;{converted};mono16"
    source = open_source(video_bag(tmp_path, packets(FRAMES), spelled, FFMPEG))
    assert len(list(source)) == 30
    assert ["mono16 pictures to 8 bits" in text for text in source.warnings] == [True]


def test_reordered_packets_that_were_stamped_as_sent(tmp_path):
    sent = [(order, data) for order, (_, data) in enumerate(packets(FRAMES, b_frames=2))]
    source = open_source(video_bag(tmp_path, sent), start=0.5)
    assert shown(source) == [(n, n, n) for n in range(13, 30)] and not source.warnings


def test_h264_in_compressed_images(tmp_path):
    sent = [{"format": "h264", "data": np.frombuffer(d, np.uint8)} for _, d in packets(FRAMES)]
    assert shown(open_source(write_bag(tmp_path / "run", sent))) == [(n, n, n) for n in range(30)]


@pytest.mark.parametrize(("codec", "spelled"), [("libx264", "h264"), ("libx265", "h265")])
def test_a_recording_that_began_between_key_frames(tmp_path, codec, spelled):
    source = open_source(video_bag(tmp_path, packets(FRAMES, codec)[4:], spelled))
    assert shown(source) == [(n - 10, n, n) for n in range(10, 30)]
    assert source.total == 20 and "6 packets before the first key frame" in source.warnings[0]


def test_parameters_in_a_message_of_their_own_are_no_frame(tmp_path):
    (_, first), *rest = packets(FRAMES)
    cut = first.index(b"\0\0\1\x65")
    source = open_source(video_bag(tmp_path, [(0, first[:cut]), (0, first[cut:]), *rest]))
    assert shown(source) == [(n, n, n) for n in range(30)] and not source.warnings


@pytest.mark.parametrize("junk", [b"", b"junk" * 50])
def test_a_damaged_packet_keeps_its_number(tmp_path, junk):
    sent = [(number, junk if number == 19 else data) for number, data in packets(FRAMES)]
    source = open_source(video_bag(tmp_path, sent))
    assert shown(source) == [(n, n, n) for n in range(30) if n != 19]
    assert "skipped frame 19 of /camera/video" in source.warnings[0]


@pytest.mark.parametrize(
    ("part", "spelled", "cause"),
    [(slice(1, 9), "h264", "has no key frame"), (slice(9), "theora", "'theora' is not supported")],
)
def test_a_topic_that_cannot_be_decoded_says_why(tmp_path, part, spelled, cause):
    with pytest.raises(InputError, match=cause):
        list(open_source(video_bag(tmp_path, packets(FRAMES)[part], spelled)))


def test_a_node_gets_each_frame_at_once_and_survives_damage_and_a_new_codec():
    def decode(number, data, spelled):
        stamp = SimpleNamespace(sec=number, nanosec=0)
        message = SimpleNamespace(timestamp=stamp, frame_id="eye", data=data, format=spelled)
        return [(f.stamp // 10**9, number_of(f.image())) for f in decoder.decode(message)]

    decoder = PacketDecoder()
    for codec, spelled in (("libx264", "h264"), ("libx265", "h265")):
        for number, data in packets(FRAMES, codec)[5:]:
            if (number, spelled) == (19, "h264"):
                with pytest.raises(InputError, match="damaged h264 packet"):
                    decode(number, b"junk", spelled)
            else:
                assert decode(number, data, spelled) == [(number, number)] * (number >= 10)
