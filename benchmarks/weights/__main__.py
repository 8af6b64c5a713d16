"""Follow heavyspot's advice on finite-element rotors: is a weight ever harmful?

python -m benchmarks.weights [--count N] [--seed S] [--only KIND] [--show] [--held-out]
python -m benchmarks.weights --dump INDEX DIR
"""

import argparse
from itertools import count, islice
from pathlib import Path

from benchmarks.weights.advice import judge
from benchmarks.weights.cases import draw_case, kinds
from benchmarks.weights.report import describe, print_report


def _parser():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=2000, help="how many histories")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", metavar="KIND", help="a row of the first table, such as crack")
    parser.add_argument("--index", type=int, nargs="+", help="show just these")
    parser.add_argument("--show", action="store_true", help="say what happened in each")
    parser.add_argument("--dump", nargs=2, metavar=("INDEX", "DIR"), help="write one's files")
    parser.add_argument("--held-out", action="store_true", help="the impostors kept from the gate")
    return parser


def _indexes(parser, args):
    cycle = kinds(held_out=args.held_out)
    wanted = [args.only in (None, kind.name, kind.group) for kind in cycle]
    if not any(wanted):
        names = dict.fromkeys(name for kind in cycle for name in (kind.group, kind.name))
        parser.error(f"there is no kind {args.only!r}; choose from {', '.join(names)}")
    return islice((index for index in count() if wanted[index % len(cycle)]), args.count)


def main(argv=None):
    parser = _parser()
    args = parser.parse_args(argv)
    if args.dump:
        case = draw_case(args.seed, int(args.dump[0]), held_out=args.held_out)
        case.dump(Path(args.dump[1]))
        print(describe(judge(case)))
        return
    outcomes = []
    for index in args.index or _indexes(parser, args):
        outcomes.append(judge(draw_case(args.seed, index, held_out=args.held_out)))
        if args.show or args.index:
            print(describe(outcomes[-1]), end="\n\n")
    if not args.index:
        print(f"All figures are from {len(outcomes)} simulated histories, seed {args.seed}.\n")
        print_report(outcomes)


if __name__ == "__main__":
    main()
