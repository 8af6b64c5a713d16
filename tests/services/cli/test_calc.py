import html
import json
import re
import subprocess
import sys

import pytest

from heavyspot import load_machine
from heavyspot.physics.foil import journal
from heavyspot.physics.foil.margin import kept_threshold
from tests.core.physics.foil.test_keeping import BLOWER
from tests.rigs import FAN

CRANK = "--reciprocating-kg 0.82 --crank-mm 41 --rod-mm 164 --rpm 3000"
FOUR = f"engine --throws-deg 0,180,180,0 --pitch-mm 90 {CRANK}"
TORQUE = f"torque --bore-mm 84 {CRANK} --compression-ratio 8.4 --expansion-end-mpa 0.4"
ROTOR = "rotor --mass-kg 100 --rpm 3000 --critical-rpm 6000 --unbalance-gmm 500 --span-mm 900"
SLIDER = "slider --offset-mm 300 --rod-mm 1000 --crank-mm 38 --reciprocating-kg 5 --rpm 800"
FOIL = "foil --mass-kg 2 --radius-mm 25 --length-mm 50 --clearance-um 20 --stiffness-n-m3 5e9"
TABLES = """
[engine]
throws_deg = [0, 180]
pitch_mm = 100
crank_mm = 41
rod_mm = 164
reciprocating_kg = 0.82
[supports]
critical_rpm = 1600
[assembly.parts."<b>hub"]
mass_kg = 40
radial_mm = { bore = 0.04, runout = 0.02 }
"""


@pytest.fixture
def calc(cli):
    return lambda line, *more: cli("calc", *line.split(), *more)


@pytest.fixture
def described(tmp_path):
    (path := tmp_path / "fan.toml").write_text(FAN + TABLES)
    return path


def test_a_fours_orders(calc):
    orders = calc(FOUR, "--json").json()["orders"]
    assert (orders["1"]["force_n"], orders["1"]["moment_nm"]) == (0, 0)
    assert orders["2"]["force_n"] == pytest.approx(4 * 0.2540 * 0.82 * 0.041 * 314.16**2, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "words", "key"),
    [
        (FOUR, "3,372", "orders"),
        (f"engine --radial 5 {CRANK}", "8,295", "orders"),
        (TORQUE, "Flywheel for a speed unevenness of 0.01", "flywheel_kg_m2"),
        (
            "bobweight --banks-deg -45,45 --reciprocating-kg 1 --rotating-kg 0.4",
            "1.8 kg",
            "mass_kg",
        ),
        ("match 412,410.5,415", "4.5", "remove_g"),
        (SLIDER, "0.524", "counterweights"),
        (ROTOR, "Two planes won't do", "bending_index"),
        ("batch 41,55,38,62,47 --permissible-gmm 55", "Check 11 rotors", "needed"),
        (f"{FOIL} --find orbit --rpm 20000", "Stable at 20,000 rpm", "down_um"),
        (f"{FOIL} --find coupling --rpm 90000", "whirls without any", "notes"),
    ],
)
def test_each_calculation_speaks_and_gives_json(calc, line, words, key):
    assert words in calc(line).out
    assert calc(line, "--json").json()[key]


def test_a_machine_file_gives_the_values_and_flags_override_it(calc, described):
    twin, moved = (
        calc(f"engine {more} --json --machine", described).json()["orders"]["1"]["moment_nm"]
        for more in ("", "--throws-mm 0,200")
    )
    assert (twin, moved) == pytest.approx(
        [k * 0.82 * 0.041 * 154.985**2 for k in (0.1, 0.2)], rel=1e-4
    )
    assert calc("rotor --json --machine", described).json()["resonances_rpm"] == pytest.approx(
        [1600]
    )
    stack = calc("stack --json", described).json()
    assert stack["allowance_gmm"] == stack["budget"]["assembly_gmm"] == pytest.approx(1200)
    assert "radial_mm.bore of <b>hub costs the most" in calc("stack", described).out


@pytest.mark.parametrize(
    "line", [FOUR, TORQUE, ROTOR, "stack {}", f"{FOIL} --find orbit --rpm 20000"]
)
def test_a_plot_is_a_page_of_figures_beside_clean_json(calc, described, line):
    page = described.with_name("plot.html")
    calc(line.format(described), "--json", "--plot", page).json()
    text = page.read_text(encoding="utf-8")
    figures = [json.loads(html.unescape(f)) for f in re.findall("data-figure='([^']*)'", text)]
    assert figures
    assert all(len(figure["data"][0]["x"]) > 1 for figure in figures)
    assert "<b>hub" not in json.dumps(figures)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{FOUR} --rod-mm 40", "--rod-mm: 40 must be longer than the crank, 41 mm"),
        (f"{FOUR} --crank-mm nan", "--crank-mm: should be a finite number"),
        (f"{FOUR} --rpm -1", "--rpm: must be 1 to 1e7, not -1"),
        (f"{FOUR} --banks-deg 0,360", "--banks-deg: two banks point the same way"),
        (f"{FOUR} --plot fan.toml", "give --plot a name like out.html"),
        (f"engine --throws-deg 0,180 {CRANK}", "2 throws need --pitch-mm"),
        (f"{TORQUE} --compression-ratio 0.9", "--compression-ratio: should be greater than 1"),
        (f"{SLIDER} --rod-mm 320", "--rod-mm: 320 can't reach"),
        ("bobweight --reciprocating-kg 1", "needs --rotating-kg"),
        (f"{ROTOR} --shaft-mm 50", "give one of --rotor-n-per-um"),
        ("batch 1,2,3", "5 rotors or more, not 3"),
        (f"{FOIL} --clearance-um 900", "--clearance-um: 900 is no thin film"),
        (f"{FOIL} --disturbance-um 25", "--disturbance-um: 25 doesn't fit in a clearance of 20"),
        (f"{FOIL} --from-rpm 5 --to-rpm 4", "can't search from 5 to 4 rpm"),
        (f"{FOIL} --mass-kg 300 --find orbit --rpm 9000", "can't carry the rotor"),
        (f"{FOIL} --save", "--machine file"),
    ],
)
def test_the_impossible_is_refused_by_name(calc, line, cause):
    outcome = calc(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_a_bore_wider_than_its_part_is_refused_with_its_place(calc, tmp_path):
    (path := tmp_path / "hub.toml").write_text("[assembly.parts.hub]\nouter_mm = 30\nbore_mm = 80")
    assert f"{path}: assembly.parts.hub: bore_mm: 80 must be under" in calc("stack", path).err


def test_a_threshold_is_saved_only_if_it_converged(calc, tmp_path, monkeypatch):
    (path := tmp_path / "blower.toml").write_text(BLOWER, encoding="utf-8")
    line = "foil --from-rpm 40000 --to-rpm 60000 --save --json --machine"
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_LARGEST_FALL", 1e-6)
        failed = calc(line, path)
    assert (failed.code, failed.out, path.read_text(encoding="utf-8")) == (2, "", BLOWER)
    assert "did not converge" in failed.err
    found = calc(line, path).json()
    assert kept_threshold(load_machine(path))[0].rpm == int(found["threshold_rpm"])


def test_reading_a_machine_file_loads_no_scipy(described):
    described.write_text(
        FAN.replace("position_mm = 0", 'type = "foil"') + TABLES + BLOWER[BLOWER.index("[foil]") :]
    )
    code = (
        "import sys, heavyspot; heavyspot.load_machine(sys.argv[1]); print('scipy' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", code, described], capture_output=True, text=True)
    assert ran.stdout == "False\n", ran.stderr
