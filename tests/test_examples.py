"""Each example closes its loop through the four real nodes, in lockstep."""

import json

import numpy as np
import pytest
from controllers import EXAMPLES, float_commands, replay, section
from harness import ROOT, demo, read_summary, read_topic, splitloop


def run(folder, params, seconds):
    demo(folder, "--params", params, "--duration", seconds)
    summary = read_summary(folder)
    assert summary["failure"] is None and summary["missed_steps"] == 0
    assert "<svg" in (folder / "report.html").read_text()
    return summary, np.array([sample.angles for sample in read_topic(folder / "bag", "/encoders")])


@pytest.mark.parametrize(("name", "seconds"), [("pid", 20), ("four_tank", 300)])
def test_a_linear_plant_settles(tmp_path, name, seconds):
    path = EXAMPLES[name]
    summary, outputs = run(tmp_path / "run", path, seconds)
    assert "balanced" not in summary and abs(outputs[-1]).max() < 0.01 * abs(outputs[0]).max()

    # These plants settle by themselves too, so the test is that they moved as the commands say.
    commands = read_topic(tmp_path / "run/bag", "/motor_command")
    commands = [command for command in commands if command.session == commands[-1].session]
    commands = {command.step: command.values for command in commands}
    outputs, commands = outputs[list(commands)], np.array(list(commands.values()))
    assert len(commands) > 0.9 * summary["steps"] and abs(commands).max() > 0.1
    assert commands == pytest.approx(float_commands(path, outputs), abs=1e-5)
    plant = section(path, "/**")["plant"]
    state = np.array(plant["x0"])
    a, b = np.reshape(plant["A"], (len(state), -1)), np.reshape(plant["B"], (len(state), -1))
    c = np.reshape(plant["C"], (-1, len(state)))
    # The plant rests at x0 until the first command has waited out the delay.
    for output, command in zip(outputs[1:], commands, strict=False):
        assert output == pytest.approx(c @ state, abs=1e-9)
        state = a @ state + b @ command


def test_the_qube_balances_and_its_bag_replays(tmp_path):
    summary, angles = run(tmp_path / "run", EXAMPLES["qube"], 12)
    assert summary["balanced"] and summary["max_abs_alpha_deg"] < 2
    replayed = replay(EXAMPLES["qube"], tmp_path / "run/bag")
    assert replayed == pytest.approx(float_commands(EXAMPLES["qube"], angles), abs=1e-5)


def test_a_design_made_without_the_delay_runs_as_it_is(tmp_path):
    design = {"D": -1.5, "ts": 0.1, "plant": {"A": 1.5, "B": 1, "C": 1}}
    (path := tmp_path / "deadbeat.json").write_text(json.dumps(design))
    _, outputs = run(tmp_path / "run", path, 3)
    assert outputs[0, 0] == 0.1 and abs(outputs[-1, 0]) < 1e-8


def test_the_guide_works_as_it_is_written(tmp_path):
    blocks = (ROOT / "docs/own-controller.md").read_text().split("```")[1::2]
    design = next(block for block in blocks if block.startswith("matlab"))
    (tmp_path / "mine.m").write_text(design.removeprefix("matlab"))
    lines = [line for block in blocks if block.startswith("sh") for line in block.splitlines()]
    commands = {line.split()[1]: line.split()[2:] for line in lines if line.startswith("./run ")}

    printed = splitloop("check", *commands["check"], cwd=tmp_path).stdout
    assert next(block for block in blocks if block.startswith("text")) == f"text\n{printed}"
    splitloop("import", *commands["import"], cwd=tmp_path)
    demo(tmp_path / "runs/mine", *commands["demo"][:-2], cwd=tmp_path)
    assert read_summary(tmp_path / "runs/mine")["max_abs_output"] < 1e-3
    assert replay(*commands["replay"], cwd=tmp_path).shape == (500, 1)
