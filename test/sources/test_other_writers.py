import cv2
import numpy as np
import pytest
from footage import EPOCH, STEP, clip, raw, storage_file, write_bag
from mcap.reader import make_reader
from mcap.writer import CompressionType, IndexType, Writer

from sparse_tracking import InputError, open_source

FRAMES, _ = clip()
UNLISTED = {"repeat_channels": False, "repeat_schemas": False, "use_statistics": False}


def rewritten(tmp_path, kind=None, encoding="cdr", **options):
    """Return an MCAP file of the clip, with a chunk for each frame."""
    bag = storage_file(write_bag(tmp_path / "bag", [raw(frame) for frame in FRAMES]))
    with bag.open("rb") as source, (tmp_path / "run.mcap").open("wb") as file:
        schemas, _, messages = zip(*make_reader(source).iter_messages(), strict=True)
        writer = Writer(file, chunk_size=2000, **options)
        writer.start("ros2")
        schema = writer.register_schema(kind or schemas[0].name, "ros2msg", schemas[0].data)
        channel = writer.register_channel("/camera", encoding, schema)
        for message in messages:
            writer.add_message(channel, message.log_time, message.data, message.log_time)
        writer.finish()
    return tmp_path / "run.mcap"


@pytest.mark.parametrize(
    "more", [{}, {"index_types": IndexType.NONE, "use_summary_offsets": False}]
)
def test_an_mcap_needs_no_summary(tmp_path, more):
    source = open_source(rewritten(tmp_path, **UNLISTED, **more))
    np.testing.assert_array_equal([frame.image for frame in source], FRAMES)
    assert not source.warnings


@pytest.mark.parametrize("compression", list(CompressionType))
@pytest.mark.parametrize(("chunk", "offset"), [(0, 0), (5, 0), (5, 49)])
def test_a_damaged_chunk_costs_only_its_own_frames(tmp_path, compression, chunk, offset):
    path = rewritten(tmp_path, compression=compression)
    with path.open("r+b") as file:
        file.seek(make_reader(file).get_summary().chunk_indexes[chunk].chunk_start_offset + offset)
        file.write(bytes(100))
    source = open_source(path)
    numbers = [(frame.stamp - EPOCH) // STEP for frame in source]
    assert numbers == [n for n in range(12) if n != chunk]
    assert "damaged" in source.warnings[0]


def test_foxgloves_and_flirs_own_formats_are_named(tmp_path):
    with pytest.raises(InputError, match=r"foxglove\.RawImage"):
        open_source(rewritten(tmp_path, "foxglove.RawImage", "protobuf"))
    (tmp_path / "road.seq").write_bytes(b"FFF" + bytes(99))
    with pytest.raises(InputError, match=r"FLIR.*TIFF"):
        open_source(tmp_path / "road.seq")


@pytest.mark.parametrize(
    ("dtype", "channels", "in_one_pass"),
    [("u1", (3,), True), ("u2", (), True), ("f4", (), True), ("u2", (3,), False)],
)
def test_a_stack_is_read_in_one_pass(tmp_path, monkeypatch, dtype, channels, in_one_pass):
    pages = np.random.default_rng(0).uniform(0, 250, (4, 20, 30, *channels)).astype(dtype)
    cv2.imwritemulti(str(tmp_path / "stack.tiff"), list(pages))
    if in_one_pass:
        monkeypatch.delattr(cv2, "imreadmulti")
    np.testing.assert_array_equal([f.image for f in open_source(tmp_path / "stack.tiff")], pages)


@pytest.mark.parametrize("kind", ["sqlite3", "ros1_lz4"])
def test_other_bags_are_read_on_after_damage(tmp_path, kind):
    noise = np.random.default_rng(0).integers(0, 255, (20, 480, 640), np.uint8)
    path = storage_file(write_bag(tmp_path / "bag", [raw(frame) for frame in noise], kind))
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        file.write(bytes(80_000))
    source = open_source(path)
    numbers = [(frame.stamp - EPOCH) // STEP for frame in source]
    assert 15 <= len(numbers) < 20 and numbers == sorted({0, *numbers, 19})
    assert "damaged" in source.warnings[0]
