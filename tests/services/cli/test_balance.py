import numpy as np
import pytest
from scipy.io import loadmat

# Vaughan, Static and Dynamic Balancing, Bruel & Kjaer application note 17-227.
JOB = """
[planes.left]
max_g = 50
[planes.right]

[[runs]]
readings = { de = "170@112", nde = "53@78" }
[[runs]]
weights = { left = "1.15@0" }
readings = { de = "235@94", nde = "58@68" }
[[runs]]
weights = { right = "1.15@0" }
readings = { de = "185@115", nde = "77@104" }
"""


@pytest.fixture
def balance(cli, tmp_path):
    def run(text, *flags, encoding="utf-8"):
        path = tmp_path / "job.toml"
        path.write_text(text, encoding=encoding)
        return cli("balance", path, *flags)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_published_two_plane_job(balance, encoding):
    result = balance(JOB, "--json", encoding=encoding).json()
    found = [plane[key] for plane in result["corrections"].values() for key in ("mass_g", "angle")]
    assert found == pytest.approx([1.98, 236.2, 1.07, 121.8], rel=1e-3)
    assert result["residuals"]["de"]["amp"] == pytest.approx(0, abs=1e-9)


def test_readable_output_has_the_holes_and_the_jobs_own_unit(balance):
    out = balance(
        'mass_unit = "oz"' + JOB.replace("max_g = 50", "holes = 12\nweights_oz = [1, 2]")
    ).out
    assert "1.979 oz  236.2°" in out
    assert "left: 2 oz at 240°" in out


def lead_vector(run):
    """Return sensor 1's 1X, by projecting it on the angle between rising trigger edges."""
    edges = np.flatnonzero(np.diff(run[:, 2]) > 0.5) + 1
    samples = np.arange(edges[0], edges[-1])
    angle = np.interp(samples, edges, 2 * np.pi * np.arange(len(edges)))
    signal = run[samples, 0] - run[samples, 0].mean()
    vector = 2 * (signal * np.exp(-1j * angle)).mean()
    return f"{abs(vector)}@{np.angle(vector, deg=True)}"


def test_the_berlin_one_plane_job(balance, data):
    recorded = loadmat(data / "berlin-balancing" / "Urunwucht_UE2.mat")["data"].ravel()
    job = f"""
        phase = "lead"
        [planes.disc]
        [[runs]]
        readings = {{ one = "{lead_vector(recorded[0])}" }}
        [[runs]]
        weights = {{ disc = "1@0" }}
        readings = {{ one = "{lead_vector(recorded[1])}" }}
    """
    disc = balance(job, "--json").json()["corrections"]["disc"]
    assert disc["mass_g"] == pytest.approx(0.317, rel=0.01)
    assert disc["angle"] == pytest.approx(103, abs=1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("{ left =", "{ lefft =", "runs[2].weights: 'lefft' is not under [planes]; did you mean"),
        (', nde = "58@68"', "", "runs[2].readings: 'nde' is missing"),
        ('"58@68"', '"58"', "runs[2].readings.nde: '58' is not amplitude@angle"),
        ('"1.15@0"', '"heavy"', "runs[2].weights.left"),
        ("max_g", "max_gram", "did you mean 'max_g'"),
        ("max_g = 50", "holes = [0, 360]", "planes.left.holes: lists an angle twice"),
        ("max_g = 50", "max_g = 5\nmax_oz = 1", "both given"),
        ("[[runs]]", '[[runs]]\nweights = { left = "1@0" }', "the first run is the reference"),
        ('"185@115", nde = "77@104"', '"170@112", nde = "53@78"', "runs[3]: the trial weight"),
        (
            "[planes.left]",
            '[influence]\nde = { left = "1@0" }\n[planes.left]',
            "influence.de.right",
        ),
        ("[planes.right]", "".join(f"[planes.p{n}]\n" for n in range(40)), "at most 32"),
    ],
)
def test_a_bad_job_names_the_file_the_place_and_the_cause(balance, old, new, words):
    outcome = balance(JOB.replace(old, new, 1), "--json")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "job.toml: " in outcome.err
    assert words in outcome.err


def one_plane(first, weight, second):
    return f"""
        [planes.rotor]
        [[runs]]
        readings = {{ de = "{first}" }}
        [[runs]]
        weights = {{ rotor = "{weight}" }}
        readings = {{ de = "{second}" }}
    """


def test_clock_angles_come_back_as_clock_angles(balance):
    # The trial at 12 o'clock adds 0.4 at 12 o'clock, so 0.3 at 3 o'clock needs 7.5 g at 9.
    job = one_plane("0.3@3:00", "10@12:00", "0.5@36.87")
    assert "7.5 g  270° (9:00)" in balance(job).out
    assert "0:00 to 12:59" in balance(job.replace("3:00", "3:75")).err


def test_a_trial_made_by_removal(balance):
    # Drilling 2 g out at 90° halves the vibration, so 2 g more must go there.
    job = one_plane("6@40", "-2@90", "3@40")
    result = balance(job, "--json").json()
    assert result["from_last_run"]["rotor"] == pytest.approx({"mass_g": 2, "angle": 270})
    assert result["corrections"]["rotor"]["mass_g"] == pytest.approx(4)
    assert "remove 2 g at 90°" in result["warnings"][0]
    assert "Take the trial weights off" not in balance(job).out
    assert balance(one_plane("-6@40", "2@90", "3@40")).code == 2


def test_a_radius_in_metres_gets_a_question(balance):
    result = balance(JOB.replace("max_g = 50", "radius_mm = 0.25"), "--json").json()
    assert "radius in metres" in result["warnings"][0]


def test_the_fewest_weights_stand_before_the_closest(balance):
    text = one_plane("17@205", "17@25", "0@0").replace(
        "]", "]\nholes = 12\nweights_g = [5, 10, 20]", 1
    )
    result = balance(text, "--json").json()
    fewest = result["fewer_weights"]["weights"]["rotor"]
    assert sum(weight["mass_g"] for weight in fewest) == 20
    assert len(result["corrections"]["rotor"]["weights"]) > len(fewest)
    assert 0 < balance(text).out.index("The fewest") < balance(text).out.index("to come closest")
