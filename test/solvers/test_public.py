"""The sparse core as users reach it."""

import runpy
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from yard import box_of, car, picture

from sparse_tracking import InputError, Tracker, sparse_code


def test_the_solver_finds_templates_and_outliers_alone_and_under_jit_and_vmap():
    templates = np.random.default_rng(0).normal(0, 0.1, (6, 100))
    patches = np.eye(6)[[1, 4]] @ templates + 0.8 * np.eye(100)[[7, 9]]
    target, trivial = sparse_code(templates, patches)
    assert np.abs(target - np.eye(6)[[1, 4]]).max() < 0.05
    assert np.abs(trivial - 0.8 * np.eye(100)[[7, 9]]).max() < 0.05
    mapped = jax.jit(jax.vmap(sparse_code))(np.stack([templates] * 2), patches)
    np.testing.assert_allclose(mapped.target, target, atol=1e-4)
    with pytest.raises(InputError, match="count, pixels"):
        sparse_code(templates.T, patches)


def test_the_size_of_a_template_can_be_set():
    tracker = Tracker("ps_l1", settings={"ps_l1.template_rows": 8, "ps_l1.template_columns": 14})
    tracker.init(frame := picture(0, car(0)), box_of(*car(0)))
    assert tracker.explain(frame).templates.shape == (10, 8, 14)


def test_the_example_shows_trivial_coefficients_under_occlusion(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path / "figure.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/occlusion_coefficients.py"))
    plain, hidden = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert hidden > 3 * plain and (tmp_path / "figure.png").exists()
