import pytest

TURBINE = ["tolerance", "--mass-kg", 3600, "--rpm", 3000, "--span-mm", 2400, "--centre-mm", 1500]
GOST = [
    *("tolerance", "--mass-kg", 500, "--rpm", 3000, "--grade", "class 4", "--centre-mm", 300),
    *("--plane-mm", 100, "--plane-mm", 700, "--operational-share", 0.2),
]


def test_the_worked_turbine(cli):
    result = cli(*TURBINE, "--grade", "steam turbine", "--json").json()
    assert result["permissible_gmm"] == pytest.approx(28_648, abs=0.5)
    assert result["planes"] == pytest.approx({"A": 10_743, "B": 17_905}, abs=0.5)
    assert "10,743" in cli(*TURBINE, "--grade", "G2.5").out


def test_limits_from_elsewhere_than_a_grade(cli):
    by_force = cli(*TURBINE, "--force-n", 1200, "--force-n", 2000, "--json").json()
    assert by_force["planes"] == pytest.approx({"A": 12_159, "B": 20_264}, abs=0.5)
    similar = cli(*TURBINE, "--similar", "1000,1800,6000", "--json").json()
    assert similar["permissible_gmm"] == pytest.approx(4000)
    assert cli(*TURBINE, "--vibration", "2,0.001", "--json").json()["permissible_gmm"] == 2000


def test_the_worked_budget(cli):
    result = cli(*GOST, "--json").json()
    budget = [result["budget"][key] for key in ("permissible_gmm", "upper_gmm", "lower_gmm")]
    assert budget == pytest.approx([10_027, 8021, 2005], abs=0.5)
    uppers = [plane["upper_gmm"] for plane in result["correction_planes"]]
    assert uppers == pytest.approx([5348, 2674], abs=0.5)


def test_bare_journals_cannot_meet_the_class(cli):
    fits = ["--fit-mm", 0.020, "--fit-mm", 0.025]
    budget = cli(*GOST, *fits, "--json").json()["budget"]
    assert (round(budget["assembly_gmm"]), budget["feasible"]) == (11_250, False)
    assert "in its own bearings" in cli(*GOST, *fits).out


def test_acceptance(cli):
    measured = ["--measured-gmm", 10_500, "--measured-gmm", 20_000, "--error-gmm", 1000]
    a, b = cli(*TURBINE, "--grade", 2.5, *measured, "--json").json()["bearings"].values()
    assert (a["maker_accepts"], a["customer_accepts"], b["customer_accepts"]) == (
        False,
        True,
        False,
    )


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--grade", "fann"], "did you mean 'fan'"),
        (["--grade", "G1", "--rpm", 0], "--rpm"),
        (["--grade", "G1", "--mass-kg", "nan"], "--mass-kg"),
        (["--grade", "G1", "--span-mm", 100], "needs --centre-mm"),
        ([], "give one of --grade"),
    ],
)
def test_bad_input(cli, more, words):
    outcome = cli("tolerance", "--mass-kg", 1, "--rpm", 100, *more)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_grades_are_listed(cli):
    assert cli("grades", "--json").json()["pump"] == {"grade_mm_s": 6.3, "gost_class": 4}


@pytest.mark.parametrize("grade", ["4W/N", "4 w / n", "U = 4W/N", "6350W/N"])
def test_four_w_over_n_goes_by_each_journals_load(cli, grade):
    flags = "--mass-lb", "2000", "--rpm", "8000", "--span-mm", "1500", "--centre-mm", "300"
    planes = cli("tolerance", *flags, "--grade", grade, "--json").json()["planes"]
    gmm_per_oz_in = 720.078
    expected = {"A": 4 * 1600 / 8000 * gmm_per_oz_in, "B": 4 * 400 / 8000 * gmm_per_oz_in}
    assert planes == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("centre_mm", "planes_mm"),
    [(700, (620, 760)), (-150, (-200, -120)), (60, (30, 400)), (250, (-100, 700)), (800, (800,))],
)
def test_a_rotor_within_its_upper_values_passes_at_the_bearings(cli, centre_mm, planes_mm):
    flags = ["--mass-kg=80", "--rpm=2950", "--grade=G6.3", "--span-mm=500"]
    flags += [f"--centre-mm={centre_mm}", *(f"--plane-mm={mm}" for mm in planes_mm)]
    result = cli("tolerance", *flags, "--json").json()
    uppers = [(plane["position_mm"], plane["upper_gmm"]) for plane in result["correction_planes"]]
    worst = [
        sum(gmm * abs(mm - other_mm) / 500 for mm, gmm in uppers) / result["planes"][name]
        for name, other_mm in (("A", 500), ("B", 0))
    ]
    assert max(worst) == pytest.approx(1)


def test_a_slip_is_asked_about_before_the_figures(cli):
    flags = "tolerance", "--mass-kg", "120", "--rpm", "1480", "--grade"
    assert cli(*flags, "G63").out.startswith("Warning: G63 is not a standard grade. Is it G6.3")
    assert "G6.3" in cli(*flags, "G63", "--json").json()["warnings"][0]
    assert cli(*flags, "G6.3", "--json").json()["warnings"] == []
