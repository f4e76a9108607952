"""scripts/run, and what pip installs."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import cv2
import pytest

from sparse_tracking import __version__
from sparse_tracking.scene.world import traffic_scene

ROOT = Path(__file__).parents[2]
RUN = [sys.executable, str(ROOT / "scripts" / "run")]

under_run = pytest.mark.skipif(not shutil.which("tracker_node"), reason="not under scripts/run")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


@under_run
def test_a_later_run_builds_nothing_and_keeps_folder_arguments_and_exit_code(tmp_path):
    program = "import os, sys, sparse_tracking.msg; print(os.getcwd(), sys.argv[1]); sys.exit(7)"
    done = run(*RUN, "python", "-c", program, "two words", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (7, f"{tmp_path} two words\n", "")


@under_run
def test_a_missing_command_is_named():
    done = run(*RUN, "no-such-command")
    assert done.returncode == 127 and "cannot run no-such-command" in done.stderr


@under_run
def test_the_installed_command_starts_workers(tmp_path):
    for frame in traffic_scene(4, length=3):
        cv2.imwrite(str(tmp_path / f"{frame.index}.png"), frame.image)
    options = ["--box", "100,100,60,40", "--seeds", "2", "--jobs", "2"]
    done = run("sparse-tracking", "evaluate", str(tmp_path), *options)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert done.stdout.count(tmp_path.name) == 1


def test_a_missing_compiler_gets_a_plain_message_before_anything_is_made(tmp_path):
    variables = {**os.environ, "SPARSE_TRACKING_ENV": str(tmp_path), "CXX": "no-such-compiler"}
    done = run(*RUN, "true", env=variables)
    assert done.returncode == 1 and "C++ compiler" in done.stderr
    assert len(done.stderr.splitlines()) == 1 and not list(tmp_path.iterdir())


def test_the_ros_package_has_the_librarys_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()


def test_every_dependency_is_pinned():
    listed = re.search(
        r"^dependencies = \[(.*?)^\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S
    )
    names = {re.sub(r"[._]", "-", name) for name in re.findall(r'^ +"([\w.-]+)', listed[1], re.M)}
    for pins in ("python.txt", "oldest.txt"):
        pinned = re.findall(r"^([\w-]+)==", (ROOT / "requirements" / pins).read_text(), re.M)
        assert names - set(pinned) == {"opencv-python-headless"}  # The contrib build stands in.


@under_run
def test_the_wheel_tracks_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "install", "log"))
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--wheel-dir", str(tmp_path)]
    built = run(sys.executable, "-m", "pip", "wheel", *options, str(source))
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    shutil.rmtree(source)
    ours = {path.relative_to(ROOT) for path in (ROOT / "sparse_tracking").rglob("*.*")}
    assert [path for path in ours if path.suffix != ".pyc" and not (site / path).exists()] == []

    (tmp_path / "clip").mkdir()
    for frame in traffic_scene(4, length=3):
        cv2.imwrite(str(tmp_path / "clip" / f"{frame.index}.png"), frame.image)
    box = ",".join(map(str, traffic_scene(4).truth(0)[2].box))
    track = ["track", "clip", "--box", box, "--out", "t.csv", "--out-bag", "t.mcap"]
    variables = {**os.environ, "PYTHONPATH": str(site)}
    done = run(sys.executable, "-m", "sparse_tracking", *track, cwd=tmp_path, env=variables)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "t.csv").read_text().count(",tracking,") == 3


def test_an_old_setuptools_is_refused_with_the_remedy():
    pytest.importorskip("setuptools")
    program = (
        "import runpy, setuptools; setuptools.__version__ = '59.6.0'; runpy.run_path('setup.py')"
    )
    done = run(sys.executable, "-c", program, cwd=ROOT)
    assert done.returncode == 1 and "this is 59.6.0" in done.stderr
    assert "install --upgrade pip" in done.stderr


def test_the_oldest_set_says_that_it_is_skipped_where_there_is_no_python_for_it(tmp_path):
    for name in ("dirname", "timeout"):
        (tmp_path / name).symlink_to(shutil.which(name))
    variables = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
    done = run(shutil.which("bash"), ROOT / ".ci" / "oldest", env=variables)
    assert done.returncode == 77 and "found no Python 3.10" in done.stderr
