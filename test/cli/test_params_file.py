"""Commands that run with the robot's own file of parameters."""

import json

import pytest
import robot
from street import rows_of, write_drive

from sparse_tracking.settings import entries
from sparse_tracking.tools.cli import robot_parameters
from sparse_tracking.tools.cli.main import build_parser, main
from sparse_tracking.tracking.settings import resolve

ROBOT = """
/**:
  ros__parameters:
    use_sim_time: false
    timeout: 5.0
    keeper: {max_tracks: 7}
controller_server:
  ros__parameters:
    seed: 99
    plugins: [a, b]
front:
  tracker_node:
    ros__parameters:
      seed: 3
      crop: [0, 0, 640, 340]
      keeper.confirm_frames: 6
  detector_node:
    ros__parameters:
      net: {size: 320}
  counter_node:
    ros__parameters:
      lines: ["gate=250,100,250,300", "far=1,1,1,99"]
/locator_node:
  ros__parameters:
    range_topics: [points]
    world_frame: odom
    camera_height: 0.0
"""


def parsed(tmp_path, text, *words):
    (file := tmp_path / "robot.yaml").write_text(text)
    words = [*words, "--params-file", str(file)]
    return robot_parameters.applied(build_parser().parse_args(words), words)


@pytest.fixture
def run(tmp_path):
    bag = robot.write_bag(tmp_path / "bag", robot.drive_messages(("front", "rear")))
    found = robot.write_detections(tmp_path / "d.csv")
    (tmp_path / "robot.yaml").write_text(ROBOT)

    def run(*words):
        return main(list(map(str, ("track", bag, "--detections", found, *words))))

    return run


def test_a_file_gives_the_run_of_the_same_options(run, tmp_path, capsys):
    typed = "--seed=3", "--crop=0,0,640,340", "--set=keeper.confirm_frames=6"
    results = []
    for words in (
        ("--params-file", tmp_path / "robot.yaml"),
        (*typed, "--range-topic=/points"),
        (),
    ):
        assert run("--topic=/front/image_raw", *words, "--objects", tmp_path / "o.csv") == 0
        results.append(rows_of(tmp_path / "o.csv"))
    assert results[0] == results[1] != results[2]
    said = capsys.readouterr().err
    assert "gate" in said and "do nothing here: timeout" in said and "warning" not in said


def test_each_camera_gets_the_parameters_of_its_namespace(run, tmp_path):
    (more := tmp_path / "more.yaml").write_text("/rear/**: {ros__parameters: {seed: 4}}")
    files = "--params-file", tmp_path / "robot.yaml", "--params-file", more
    topics = "--topic=/rear/image_raw", "--topic=/front/image_raw"
    assert run(*topics, *files, "--out", tmp_path / "t.csv") == 0
    front, rear = (
        int(rows_of(tmp_path / f"t.{name}.csv")[0]["frame"]) for name in ("front", "rear")
    )
    assert front > rear


def test_ranges_that_were_not_recorded_are_left_out_with_a_warning(run, tmp_path, capsys):
    (file := tmp_path / "robot.yaml").write_text(ROBOT.replace("[points]", "[/ouster, points]"))
    assert run("--topic=/front/image_raw", "--params-file", file, "--objects", tmp_path / "o") == 0
    assert "the robot's /ouster is left out" in capsys.readouterr().err
    assert float(rows_of(tmp_path / "o")[-1]["x"]) == pytest.approx(robot.PARKED[0], abs=0.5)


def test_a_dump_of_the_defaults_does_not_overrule_another_preset(tmp_path):
    dump = json.dumps({"/**": {"ros__parameters": {e.name: e.value for e in entries(resolve())}}})
    arguments = parsed(tmp_path, dump, "track", "v.mp4", "--set", "preset=paper")
    assert resolve(dict(arguments.settings)) == resolve({"preset": "paper"})


def test_a_renamed_node_is_pointed_out(tmp_path, caplog):
    parsed(tmp_path, ROBOT + "tracker: {ros__parameters: {keeper.max_tracks: 3}}", "track", "v")
    assert "/tracker is left out" in caplog.text


def test_options_overrule_the_file_even_with_their_defaults(tmp_path):
    words = "--seed", "0", "--set", "keeper.max_tracks=2", "--zone", "z=0,0,9,0,9,9"
    arguments = parsed(tmp_path, ROBOT, "track", "v.mp4", *words)
    assert (arguments.seed, arguments.line, arguments.crop) == (0, [], "0,0,640,340")
    assert dict(arguments.settings)["keeper.max_tracks"] == "2"


def test_a_switch_may_be_spelt_as_yaml_allows(tmp_path):
    assert parsed(tmp_path, "/**: {ros__parameters: {rectified: yes}}", "track", "v").rectified


def test_each_command_takes_what_concerns_it(tmp_path):
    assert parsed(tmp_path, ROBOT, "detect", "v.mp4").settings == [("net.size", 320)]
    assert len(parsed(tmp_path, ROBOT, "count", "t.csv").line) == 2
    assert parsed(tmp_path, ROBOT, "evaluate", "v.mp4").seed == 3


def test_the_locators_parameters_alone_do_not_ask_for_metres(tmp_path, capsys):
    (file := tmp_path / "robot.yaml").write_text(ROBOT)
    words = *write_drive(tmp_path), "--params-file", file, "--out", tmp_path / "t.csv"
    assert main(list(map(str, words))) == 0 and "metres" not in capsys.readouterr().err


TWO = "/a/tracker_node: {ros__parameters: {seed: 1}}\n/b/tracker_node: {ros__parameters: {seed: 2}}"


@pytest.mark.parametrize(
    ("text", "words", "seed"),
    [
        (TWO, ["--namespace", "b"], 2),
        (TWO, ["--topic", "/robot/a/image"], 1),
        ("/r1/**: {ros__parameters: {seed: 5}}\n/r1/c/**: {ros__parameters: {crop: ''}}", [], 5),
        ("/*/tracker_node: {ros__parameters: {seed: 6}}", [], 6),
        ("/**: {ros__parameters: {seed: 7}}\n/**: {ros__parameters: {model: l1}}", [], 7),
    ],
)
def test_the_cameras_nodes_are_found(tmp_path, text, words, seed):
    assert parsed(tmp_path, text, "track", "bag", *words).seed == seed


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO, "nodes in /a, /b; say with --namespace"),
        ("seed: 3", "is not above `ros__parameters:`"),
        ("ros__parameters: {seed: 3}", "it names no node"),
        ("tracker_node:\n  ros__parameters:\n  seed: 3", "no `name: value` indented"),
        ("amcl: {ros__parameters: {seed: 3}}", "no parameter of our nodes"),
        ("/**: {ros__parameters: {keeper: {max_tracks: many}}}", "keeper.max_tracks must be"),
        ("/**: {ros__parameters: {initial_box: [1, 2]}}", "a box is four numbers"),
        ("/**: [", "it is not YAML"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, capsys, text, cause):
    (file := tmp_path / "robot.yaml").write_text(text)
    assert main(["track", "v.mp4", "--params-file", str(file)]) == 1
    assert f"{file}: " in (said := capsys.readouterr().err) and cause in said


def test_a_misspelt_parameter_is_pointed_out(tmp_path, caplog):
    parsed(
        tmp_path, json.dumps({"/**": {"ros__parameters": {"seed": 1, "galery": ""}}}), "track", "v"
    )
    assert "did you mean 'gallery'" in caplog.text
