"""Follow heavyspot's advice on finite-element rotors: is a weight ever harmful?

python -m benchmarks.weights [--count N] [--seed S] [--only KIND] [--show] [--held-out]
python -m benchmarks.weights --dump INDEX DIR
python -m benchmarks.weights --jobs N [--seed S] [--only CREW] [--show]

`--index I ...` shows just those histories or, after `--jobs`, those jobs.
"""

import argparse
from itertools import count, islice
from pathlib import Path

from benchmarks.weights.advice import judge
from benchmarks.weights.cases import draw_case, kinds
from benchmarks.weights.job_report import describe_job, print_job_report
from benchmarks.weights.jobs import follow_job
from benchmarks.weights.report import describe, print_report
from benchmarks.weights.visits import CREWS, draw_visit


def _parser():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=2000, help="how many histories")
    parser.add_argument("--jobs", type=int, nargs="?", const=500, help="how many jobs, instead")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", metavar="KIND", help="a row of the first table, such as crack")
    parser.add_argument("--index", type=int, nargs="+", help="show just these")
    parser.add_argument("--show", action="store_true", help="say what happened in each")
    parser.add_argument("--dump", nargs=2, metavar=("INDEX", "DIR"), help="write one's files")
    parser.add_argument("--held-out", action="store_true", help="the impostors kept from the gate")
    return parser


def _indexes(parser, only, cycle, wanted_count):
    """Return the first indexes of a kind. `cycle` has the names that each turn answers to."""
    known = dict.fromkeys(name for names in cycle for name in names)
    if only and only not in known:
        parser.error(f"there is no kind {only!r}; choose from {', '.join(known)}")
    return islice((i for i in count() if not only or only in cycle[i % len(cycle)]), wanted_count)


def _run(args, indexes, follow, tell, report):
    outcomes = []
    for index in args.index or indexes:
        outcomes.append(follow(index))
        if args.show or args.index:
            print(tell(outcomes[-1]), end="\n\n")
    if not args.index:
        print(f"All figures are from {len(outcomes)} simulated machines, seed {args.seed}.\n")
        report(outcomes)


def main(argv=None):
    parser = _parser()
    args = parser.parse_args(argv)

    def history(index):
        return judge(draw_case(args.seed, index, held_out=args.held_out))

    def job(index):
        return follow_job(draw_visit(args.seed, index))

    if args.dump:
        outcome = history(int(args.dump[0]))
        outcome.case.dump(Path(args.dump[1]))
        print(describe(outcome))
    elif args.jobs:
        cycle = [[draw_visit(args.seed, turn).kind] for turn in range(len(CREWS))]
        _run(
            args, _indexes(parser, args.only, cycle, args.jobs), job, describe_job, print_job_report
        )
    else:
        cycle = [[kind.group, kind.name] for kind in kinds(held_out=args.held_out)]
        _run(args, _indexes(parser, args.only, cycle, args.count), history, describe, print_report)


if __name__ == "__main__":
    main()
