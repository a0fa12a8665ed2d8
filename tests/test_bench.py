"""The benchmarks run, check their own results and give their figures. No time is judged here."""

import csv
import json
from xml.etree import ElementTree

import pytest
from harness import splitloop


def bench(*args):
    return json.loads(splitloop("bench", *args, "--quick", "--json").stdout)


def test_step_runs_beside_the_python_baseline():
    figures = bench("step")
    assert set(figures["step_us"]) == {"pendulum", "dense100"}
    assert figures["speed_up"]["pendulum"]["portable_over_paper_python"] > 0
    assert set(figures.get("skipped", {})) <= {"tenseal"}


def test_latency_includes_the_added_delay_of_every_hop():
    latency = bench("latency")["latency_ms"]
    assert latency["plaintext"] >= 20 and latency["pipelined"] >= 20 and latency["paper"] >= 30


def test_the_pipelined_protocol_sends_fifty_times_fewer_bytes():
    assert bench("bytes")["times_fewer"]["dense100"] >= 50


def test_subprotocols_writes_a_table_and_a_plot(tmp_path):
    bench("subprotocols", "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "subprotocols.csv").read_text().splitlines()))
    assert [int(row["dimension"]) for row in rows] == 2 * list(range(10, 101, 10))
    assert all(float(row["min_ms"]) <= float(row["mean_ms"]) <= float(row["max_ms"]) for row in rows)
    assert ElementTree.parse(tmp_path / "subprotocols.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(("name", "key"), [("rate", "rates"), ("scale", "0030"), ("soak", "nodes")])
def test_the_benchmarks_of_the_real_nodes_run(name, key):
    assert bench(name)[key]
