"""A few of the benchmark's histories, and its scoring."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.weights.__main__ import main
from benchmarks.weights.advice import judge
from benchmarks.weights.cases import draw_case, kinds
from heavyspot import Machine, load_machine, parse_reading


def test_every_kind_can_be_drawn_again_by_its_index():
    for index in range(len(kinds())):
        case = draw_case(5, index)
        assert case.readings == draw_case(5, index).readings
        times = [reading["time"] for reading in case.readings]
        assert times == sorted(set(times))
    assert draw_case(5, 0).readings != draw_case(6, 0).readings


def test_a_dumped_history_loads_as_it_was_judged(tmp_path):
    main(["--dump", "3", str(tmp_path)])
    case, loaded = draw_case(0, 3), load_machine(tmp_path / "fan.toml")
    judged = Machine.model_validate(case.file)
    assert (loaded.influence, loaded.planes) == (judged.influence, judged.planes)
    lines = (tmp_path / "fan.jsonl").read_text().splitlines()
    assert [parse_reading(line).rpm for line in lines] == [one["rpm"] for one in case.readings]


def test_true_unbalance_is_cured_and_the_same_weight_would_harm_the_opposite_one():
    cases = (draw_case(0, len(kinds()) * turn) for turn in range(50))
    case = next(c for c in cases if c.due_readings > 10 and len(c.machine.sensors) == 4)
    cured = judge(case)
    assert cured.after < 1 < cured.before
    harmed = judge(replace(case, unbalance_gmm=-case.unbalance_gmm))
    assert harmed.worse
    assert harmed.after == pytest.approx(2 * cured.before, rel=0.25)
    assert replace(harmed, warnings=()).harmful
    assert not replace(harmed, warnings=("one sensor can't tell",)).harmful


def test_the_report_counts_every_history(capsys):
    main(["--count", "6", "--only", "impostors"])
    row = next(line for line in capsys.readouterr().out.splitlines() if "| impostors" in line)
    counts = np.array([cell.split("/") for cell in row.split("|")[2:5]], int)
    assert counts[:, :3].sum() == 6
