"""`splitloop check`."""

import numpy as np
import pytest
from controllers import DATA, EXAMPLES, as_json, check, matrices
from harness import PENDULUM, splitloop


def test_the_papers_controller():
    report = check(PENDULUM)
    assert report["accepted"] and report["modulus_bits_required"] == 248
    assert report["format"] == {
        "total_bits": 64,
        "fraction_bits": 32,
        "modulus_bits": 256,
        "measurement_limit": 2**31,
    }
    assert report["smallest_format"]["modulus_bits"] < 200
    assert report["closed_loop"]["spectral_radius"] == pytest.approx(0.9913, abs=1e-4)
    assert report["bytes_per_step"]["pipelined"] < report["bytes_per_step"]["paper"]
    text = splitloop("check", PENDULUM).stdout
    assert "log2 q >= 248 (Theorem 1)" in text and "stable with srv02" in text


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_radius_and_the_certificate_agree_with_numpy(name):
    report, a = check(EXAMPLES[name]), matrices(EXAMPLES[name])[0]
    assert report["spectral_radius"] == pytest.approx(max(abs(np.linalg.eigvals(a))), abs=1e-9)
    for t in range(300):
        norm = np.linalg.norm(np.linalg.matrix_power(a, t), 2)
        assert norm <= report["c"] * report["gamma"] ** t * (1 + 1e-6)
    assert report["closed_loop"]["stable"]
    assert (report["horizon_steps"] is not None) == (name == "pid")


@pytest.mark.parametrize(
    ("flags", "radius"), [(["--degrees"], 4.8), (["--period", "0.02"], 1.0), (["--plant", "qube"], 1.2)]
)
def test_the_papers_gains_are_caught_where_they_fail(tmp_path, flags, radius):
    design = as_json(PENDULUM, tmp_path, plant="srv02")
    assert check(design)["accepted"]
    report = check(design, *flags, status=1)
    assert not report["closed_loop"]["stable"] and report["closed_loop"]["spectral_radius"] > radius
    assert "closed loop" in report["refusal"]


def test_a_small_modulus_is_refused_with_the_bits_needed():
    report = check(PENDULUM, "-p", "format.modulus_bits:=192", status=1)
    assert report["modulus_bits_required"] == 248 and "at least 248" in report["refusal"]


def test_an_unstable_controller_is_refused_with_the_ways_out(tmp_path):
    (design := tmp_path / "unstable.m").write_text("A = 1.5; B = 1; C = 1; Ts = 0.1")
    result = splitloop("check", design, status=1)
    assert "1.500000" in result.stdout and "state_bound" in result.stderr and "unstable.m" in result.stderr
    assert check(design, "-p", "controller.state_bound:=10")["basis"] == "state_bound"


def test_a_plant_comes_from_a_file_of_its_own(tmp_path):
    (plant := tmp_path / "plant.m").write_text("A = 0.5; B = 0.015625; C = [1; 2];")
    apart = check(DATA / "numpy.npz", "--plant", plant)
    assert apart["closed_loop"] == check(DATA / "octave_v7.mat")["closed_loop"]
    assert "no such file" in splitloop("check", PENDULUM, "--plant", "cube", status=1).stderr


def test_a_missing_or_endless_file_is_refused(tmp_path):
    assert "absent.json" in splitloop("check", tmp_path / "absent.json", status=1).stderr
    with open(large := tmp_path / "large.json", "wb") as file:
        file.truncate(1 << 30)
    assert "larger than the limit" in splitloop("check", large, status=1).stderr
