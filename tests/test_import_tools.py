"""Importing with the real tools: `--run`, the export function, and MATLAB's objects through mat-io."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from controllers import replay
from harness import ROOT, splitloop

needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
# Of (3z - 2)/(z - 0.5), and of 2/(s + 1) by zoh at 0.1 s, while the measurement is 1.
LEAD = [3.0, 2.5, 2.25, 2.125]
LAG = 2 * (1 - np.exp(-0.1 * np.arange(4)))


def commands(path, *flags, inputs=1, **options):
    rows = (",".join(["1.0"] * inputs) + "\n") * 4
    header = ",".join(f"y{index}" for index in range(inputs))
    return replay(path, "-", *flags, input=f"{header}\n{rows}", **options).squeeze()


def test_a_script_runs_only_when_asked_and_by_the_line_that_the_refusal_gives(tmp_path):
    pytest.importorskip("scipy")
    (tmp_path / "gains.py").write_text("GAIN = 2.0\n")
    (tmp_path / "design.py").write_text(
        "from gains import GAIN\nfrom scipy.signal import cont2discrete\nimport numpy as np\n"
        "open('ran', 'w').close()\nprint('designing')\n"
        "A = -1\nB = 1\nC = GAIN\nD = 0\n"
        "sampled = cont2discrete(tuple(np.eye(1) * x for x in (A, B, C, D)), 0.1)\n"
    )
    refusal = splitloop("import", "design.py", status=1, cwd=tmp_path).stderr
    assert not (tmp_path / "ran").exists()
    splitloop(*refusal.splitlines()[-1].split()[1:], "--out", "mine.yaml", cwd=tmp_path)
    assert (tmp_path / "ran").exists()
    assert commands(tmp_path / "mine.yaml") == pytest.approx(LAG, abs=1e-6)


@pytest.mark.parametrize(
    ("library", "system"),
    [
        ("control", "control.tf([3, -2], [1, -0.5], 0.1)"),
        ("scipy", "scipy.signal.dlti([2 / 3], [0.5], 3, dt=0.1)"),
    ],
)
def test_python_systems_are_taken_by_name(tmp_path, library, system):
    pytest.importorskip(library)
    (path := tmp_path / "design.py").write_text(
        f"import sys, {library}\nD = 7\nmine = {system}\nsys.exit()\n"
    )
    assert commands(path, "--run", "--take", "mine") == pytest.approx(LEAD, abs=1e-6)


def test_a_script_that_fails_or_lacks_the_name_is_reported(tmp_path):
    (path := tmp_path / "design.py").write_text("D = 1\nraise ValueError('no plant yet')\n")
    said = splitloop("import", path, "--run", status=1).stderr
    assert "no plant yet" in said and "did not run to its end" in said
    path.write_text("D = 1\n")
    assert "one of: D" in splitloop("import", path, "--run", "--take", "K", status=1).stderr
    missing = os.environ | {"SPLITLOOP_PYTHON": str(tmp_path / "none")}
    assert "SPLITLOOP_PYTHON" in splitloop("import", path, "--run", status=1, env=missing).stderr


@needs_octave
def test_octave_runs_a_script_with_plots_and_a_load(tmp_path):
    (path := tmp_path / "my design.m").write_text(
        "clear all; close all\ngain = 2; save gain.mat gain; clear; load gain.mat\n"
        "s = tf('s'); C = gain/(s + 1); Cd = c2d(C, 0.1)\nfigure; bode(C); step(Cd); grid on\n"
    )
    assert "--run --take Cd" in splitloop("import", path, status=1).stderr
    assert commands(path, "--run", "--take", "Cd") == pytest.approx(LAG, abs=1e-6)


@needs_octave
def test_a_pid_keeps_its_sign_when_octave_runs_it(tmp_path):
    (path := tmp_path / "design.m").write_text("C = pid(4, 10, 0.3, 0.01);\nCd = c2d(C, 0.02, 'tustin');\n")
    flags = ["--run", "--take", "C", "--period", "0.02", "--discretisation", "tustin"]
    assert commands(path, *flags) == pytest.approx([-19.1, -4.3, -4.5, -4.7], abs=1e-6)
    assert "--feedback" in splitloop("import", path, "--run", "--take", "Cd", status=1).stderr


@needs_octave
def test_the_export_function_writes_what_import_reads(tmp_path):
    script = f"""
        pkg load control; addpath('{ROOT / "python/matlab"}');
        lead = tf([3 -2], [1 -0.5], 0.1);
        splitloop_export(lead, 'tf.json');
        splitloop_export(ss(lead), 'ss.json', 'plant', tf(-0.1, [1 1]));
        splitloop_export(filt([3 -2 0], [1 -0.5], 0.1), 'filt.json');
        splitloop_export(dss(2, 4, -0.5, 3, 4, 0.1), 'dss.json');
        splitloop_export(zpk([], -1, -2), 'lag.json', 'Ts', 0.1, 'discretisation', 'zoh', ...
            'feedback', 'negative');
        splitloop_export([lead, 2; 0, -lead], 'mimo.json');
        splitloop_export([pi 1], 'gain.json', 'feedback', 'positive');
        splitloop_export(frd([1 2], [1 2]), 'frd.json');
    """
    subprocess.run(["octave-cli", "--quiet", "--no-history", "--eval", script], cwd=tmp_path, check=True)
    for name in ["tf", "ss", "filt", "dss"]:
        assert commands(tmp_path / f"{name}.json") == pytest.approx(LEAD, abs=1e-6), name
    assert "plant.A" in splitloop("import", tmp_path / "ss.json").stdout
    assert commands(tmp_path / "lag.json") == pytest.approx(LAG, abs=1e-6)
    both = np.column_stack([np.add(LEAD, 2), np.negative(LEAD)])
    assert commands(tmp_path / "mimo.json", inputs=2) == pytest.approx(both, abs=1e-6)
    assert repr(np.pi) in splitloop("import", tmp_path / "gain.json").stdout
    assert "is a frd" in splitloop("import", tmp_path / "frd.json", status=1).stderr


def cell(values):
    array = np.empty((1, 1), dtype=object)
    array[0, 0] = np.array([values], dtype=float)
    return array


def model(kind, data_kind, delay=0.0, **fields):
    """An object laid out as MATLAB saves a model of its Control System Toolbox."""
    opaque = pytest.importorskip("matio.utils").MatlabOpaque
    delays = np.empty((1, 1), dtype=[("Input", object), ("Output", object)])
    delays[0, 0] = (np.array([[delay]]), np.zeros((1, 1)))
    fields = {name: np.array([[value]]) if type(value) is float else value for name, value in fields.items()}
    return opaque({"Data_": opaque(fields | {"Delay": delays}, f"ltipack.{data_kind}")}, kind)


@pytest.fixture(scope="module", params=["v7", "v7.3"])
def workspace(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("mat") / "workspace.mat"
    formulas = {"IFormula": np.array(["B"]), "DFormula": np.array(["F"])}
    variables = {
        "as_ss": model("ss", "ssdata", a=2.0, b=4.0, c=-0.5, d=3.0, e=4.0, Ts=0.1),
        "as_tf": model("tf", "tfdata", num=cell([3, -2]), den=cell([1, -0.5]), Ts=0.1),
        "as_zpk": model("zpk", "zpkdata", z=cell([2 / 3]), p=cell([0.5]), k=3.0, Ts=0.1),
        "as_pid": model("pid", "piddataP", Kp=4.0, Ki=10.0, Kd=0.0, Tf=0.0, Ts=0.1, **formulas),
        "as_pidstd": model("pidstd", "piddataS", Kp=4.0, Ti=0.4, Td=0.0, N=np.inf, Ts=0.1, **formulas),
        "delayed": model("tf", "tfdata", 2.0, num=cell([1]), den=cell([1, -0.5]), Ts=0.1),
        "D": np.array([[7.0]]),
    }
    pytest.importorskip("matio").save_to_mat(str(path), variables, version=request.param)
    return path


def check_object(workspace, name):
    expected = [-5.0, -6.0, -7.0, -8.0] if "pid" in name else LEAD
    assert commands(workspace, "--take", name) == pytest.approx(expected, abs=1e-6)


def test_a_matlab_object_is_opened(workspace):
    check_object(workspace, "as_zpk" if workspace.read_bytes().startswith(b"MATLAB 7.3") else "as_pid")


@pytest.mark.long
def test_every_kind_of_matlab_object_is_opened(workspace):
    for name in ["as_ss", "as_tf", "as_zpk", "as_pid", "as_pidstd"]:
        check_object(workspace, name)
    assert "has a delay" in splitloop("import", workspace, "--take", "delayed", status=1).stderr
    assert "--take" in splitloop("import", workspace, status=1).stderr


def test_without_mat_io_the_message_says_how_to_get_it(workspace, tmp_path):
    (tmp_path / "matio.py").write_text("raise ImportError")
    for without in [{"PYTHONPATH": str(tmp_path)}, {"SPLITLOOP_PYTHON": str(tmp_path / "none")}]:
        said = splitloop("import", workspace, "--take", "as_ss", status=1, env=os.environ | without).stderr
        assert "pip install mat-io" in said
