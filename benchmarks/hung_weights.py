"""What simpler weights cost: a trim's against the closest set that the holes and sizes allow.

python -m benchmarks.hung_weights [--runs N]

A fan of 120 kg with two planes and two sensors on each bearing is at 1.3 to 4 times its limit.
Its true coefficients are 5 % off the declared ones, and each reading has 2 % of noise.
"""

import argparse
import itertools

import numpy as np

from heavyspot.balancing.fitting import fit_weights, totals
from heavyspot.basics.planes import between_deg
from heavyspot.basics.vectors import polar
from heavyspot.machine import Machine
from heavyspot.unbalance import Coefficients, advise_trim, bearing_planes

RPM, RADIUS_MM, COEFFICIENT_ERROR, NOISE = 1480, 250, 0.05, 0.02
CHANNELS, PLANES = ("de-h", "de-v", "nde-h", "nde-v"), {"left": 270, "right": 630}
PER_GMM = 4e-4 * np.kron([[0.7, 0.3], [0.3, 0.7]], [[1], [0.5j]])
STOCKS = {
    "12 holes; 2, 5, 10, 20 g": {"holes": 12, "weights_g": [2, 5, 10, 20]},
    "6 holes; 5, 10, 20, 50 g": {"holes": 6, "weights_g": [5, 10, 20, 50]},
    "8 holes; 10, 25 g": {"holes": 8, "weights_g": [10, 25]},
    "8 holes; any mass": {"holes": 8},
}


def fan(stock):
    return Machine(
        rpm=RPM,
        rotor={"mass_kg": 120, "grade": "G6.3", "centre_mm": 450},
        bearings={"de": {"position_mm": 0}, "nde": {"position_mm": 900}},
        planes={
            n: {"position_mm": mm, "radius_mm": RADIUS_MM, **stock} for n, mm in PLANES.items()
        },
        channels={name: {"unit": "mm/s"} for name in CHANNELS},
    )


def is_opposed(weights):
    pairs = (pair for plane in weights for pair in itertools.combinations(plane, 2))
    return any(between_deg(first.angle, second.angle) > 120.01 for first, second in pairs)


def outcomes(stock, runs):
    """Return, for the trim and the closest set: the share of the limit left, count and opposed."""
    machine, rng = fan(stock), np.random.default_rng(0)
    sigma = COEFFICIENT_ERROR * np.abs(PER_GMM)
    known = Coefficients(RPM, CHANNELS, tuple(PLANES), PER_GMM, sigma, "measured")
    bearings = bearing_planes(machine, known.planes)

    def scatter(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5

    def used(gmm):
        return (np.abs(bearings.lever @ gmm) / bearings.permissible_gmm).max()

    found = []
    for _ in range(runs):
        gmm = scatter(2)
        gmm *= rng.uniform(1.3, 4) / used(gmm)
        x1 = (PER_GMM + sigma * scatter(4, 2)) @ gmm
        noise = NOISE * np.abs(x1).mean()
        x1 += noise * scatter(4)
        vectors, noises = dict(zip(CHANNELS, x1, strict=True)), dict.fromkeys(CHANNELS, noise)
        advised = advise_trim(machine, known, vectors, rpm=RPM, noise=noises).corrections.values()
        ideal = np.array([polar(one.mass_g, one.angle) for one in advised])
        closest = fit_weights(PER_GMM * RADIUS_MM, x1, ideal, list(machine.planes.values()))
        found.append(
            [
                (used(gmm + RADIUS_MM * totals(sets)), sum(map(len, sets)), is_opposed(sets))
                for sets in ([one.weights for one in advised], closest)
            ]
        )
    return np.array(found).transpose(1, 2, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    runs = parser.parse_args().runs
    print("Each cell gives the trim's figure, and then the closest set's.\n")
    print(
        "| stock | within the limit | median share of the limit left | weights | over 120° apart |"
    )
    print("|---|---|---|---|---|")
    for name, stock in STOCKS.items():
        figures = [
            (
                f"{np.mean(left < 1):.1%}",
                f"{np.median(left):.2f}",
                f"{n.mean():.1f}",
                f"{far.mean():.0%}",
            )
            for left, n, far in outcomes(stock, runs)
        ]
        cells = ("; ".join(pair).replace("%", " %") for pair in zip(*figures, strict=True))
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
