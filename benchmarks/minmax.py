"""Min-max balancing of a turbine-generator: 11 points, 4 planes.

    python benchmarks/minmax.py [--peer PYTHON]

PYTHON is an interpreter that has hsbalance installed. Each side is timed from the matrices to
the weights, after a warm-up, in alternating rounds so that both meet the same load.
"""

import argparse
import json
import statistics
import subprocess
import timeit

import numpy as np

from heavyspot.balancing.job import Job
from heavyspot.balancing.solution import solve_job
from heavyspot.balancing.solvers import min_max
from heavyspot.basics.vectors import parse_vector

# Foiles, Allaire and Gunter (2000), IMechE C576/097: the initial um, then um per kg in each plane.
FOILES = """
55@259    9.8@117   17@124    7.2@114   38.5@77
45@118    2.7@43    14.3@317  4.5@213   14.3@270
124@21    12.5@323  25@261    15.2@158  30@238
138@349   22.4@92   32.6@45   23.3@315  27.8@210
107@349   26@94     40.3@9    25@330    34@213
90@280    40.3@355  43@144    29.6@61   65.4@322
58@354    20.6@339  32.3@152  36.7@41   61.8@322
108@201   12.6@226  37.6@52   18.8@153  26@176
88@190    13.4@209  26.9@76   47.5@98   71.7@312
56@48     13.4@154  22.4@307  52@299    102@165
73@158    5.4@24    7.2@199   22.4@2    27.8@99
"""
TABLE = np.array([[*map(parse_vector, row.split())] for row in FOILES.strip().splitlines()])
INITIAL, INFLUENCE = TABLE[:, 0], TABLE[:, 1:]
ROUNDS, REPEATS = 3, 20

PEER = """
import json, sys, timeit
import hsbalance, numpy as np

table = np.array(json.load(sys.stdin)) @ [1, 1j]
alpha = hsbalance.Alpha()
alpha.add(direct_matrix=table[:, 1:])

def solve():
    return hsbalance.Min_max(A=table[:, :1], alpha=alpha).solve()

worst = abs(table[:, :1] + table[:, 1:] @ solve()).max()
print(json.dumps([worst, timeit.repeat(solve, number=1, repeat=int(sys.argv[1]))]))
"""


def foiles_job(**more):
    """Return the case as a job."""
    points = [f"p{number}" for number in range(len(INITIAL))]
    job = {
        "method": "min-max",
        "mass_unit": "kg",
        "planes": {plane: {} for plane in "abcd"},
        "runs": [{"readings": dict(zip(points, INITIAL, strict=True))}],
        "influence": {
            point: dict(zip("abcd", row, strict=True))
            for point, row in zip(points, INFLUENCE, strict=True)
        },
    }
    return Job.model_validate(job | more)


def time_solver():
    worst = abs(INITIAL + INFLUENCE @ min_max(INFLUENCE, INITIAL)).max()
    return worst, timeit.repeat(lambda: min_max(INFLUENCE, INITIAL), number=1, repeat=REPEATS)


def time_job():
    job = foiles_job()
    worst = max(point.amp for point in solve_job(job).residuals.values())
    return worst, timeit.repeat(lambda: solve_job(job), number=1, repeat=REPEATS)


def time_peer(python):
    table = json.dumps(np.stack([TABLE.real, TABLE.imag], axis=-1).tolist())
    command = [python, "-c", PEER, str(REPEATS)]
    done = subprocess.run(command, input=table, text=True, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peer", metavar="PYTHON", help="an interpreter with hsbalance")
    peer = parser.parse_args().peer
    sides = {"heavyspot min_max": time_solver, "heavyspot whole job": time_job}
    if peer:
        sides["hsbalance Min_max"] = lambda: time_peer(peer)
    worst, seconds = {}, {name: [] for name in sides}
    for _ in range(ROUNDS):
        for name, side in sides.items():
            worst[name], times = side()
            seconds[name] += times
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    for name, median in medians.items():
        share = f"  {median / medians['hsbalance Min_max']:.3f} of the peer's" if peer else ""
        print(f"{name:20}  worst residual {worst[name]:.4f}  median {1000 * median:5.2f} ms{share}")


if __name__ == "__main__":
    main()
