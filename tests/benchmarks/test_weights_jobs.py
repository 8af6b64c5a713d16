"""The benchmark's crew, and a few of its jobs."""

import numpy as np
import pytest

from benchmarks.weights.__main__ import main
from benchmarks.weights.crew import Crew, Weight
from benchmarks.weights.jobs import JobOutcome, follow_job
from benchmarks.weights.machines import SENSOR_SETS, draw_machine
from benchmarks.weights.visits import draw_visit

TRIAL, CORRECTION = Weight("left", 10, 60), Weight("right", 20, 90)


def crew_that(slip, *, habitual=False, first_stop=0):
    rng = np.random.default_rng(0)
    machine = draw_machine(rng, SENSOR_SETS[-1], 2)
    return Crew(machine, rng, slip=slip, habitual=habitual, first_stop=first_stop, holes=12)


def places(crew):
    return [(weight.plane, weight.angle) for weight in crew.on_rotor]


@pytest.mark.parametrize(("habitual", "second"), [(False, 90), (True, 270)])
def test_a_misplaced_weight_stays_where_it_was_put(habitual, second):
    crew = crew_that("mirrored", habitual=habitual)
    crew.fit([TRIAL])
    crew.fit([TRIAL, CORRECTION])
    assert places(crew) == [("left", 300), ("right", second)]


def test_a_forgotten_trial_comes_off_once_it_is_in_the_record():
    crew = crew_that("trial-left-on", habitual=True, first_stop=1)
    for weights in ([TRIAL], [CORRECTION]):
        crew.fit(weights)
    assert places(crew) == [("left", 60), ("right", 90)]
    crew.own_up([CORRECTION, TRIAL])
    crew.fit([CORRECTION])
    assert places(crew) == [("right", 90)]


def test_a_crew_owns_up_only_to_what_it_did():
    crew = crew_that("wrong-plane")
    crew.fit([TRIAL])
    runs = {"recorded": [[TRIAL]], "real": [crew.on_rotor]}
    assert crew.recognises([[Weight("right", 10, 60)]], **runs)
    assert not crew.recognises([[Weight("left", 10, 300)]], **runs)


def test_a_rotor_left_over_its_limit_with_weights_on_is_a_failure():
    visit = draw_visit(0, 2)
    visit.crew.fit([Weight(next(iter(visit.machine.planes)), 0.01, 90)])
    outcome = JobOutcome(visit, runs=[("trial", 9), ("correct", 9), ("refine", 9)])
    assert outcome.worse_runs == 2
    assert len(outcome.failures) == 2


@pytest.mark.parametrize("index", range(12, 19))
def test_each_kind_of_crew_ends_safely(index):
    outcome = follow_job(draw_visit(0, index))
    assert outcome.runs
    assert not outcome.failures, outcome.log


def test_the_report_counts_every_job(capsys):
    main(["--jobs", "2", "--only", "mirrored-by-habit"])
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| all"))
    jobs, *endings = map(int, row.split("|")[2:6])
    assert jobs == sum(endings) == 2
