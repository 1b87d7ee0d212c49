"""Check seeded random problems against independent solvers.

    python -m tests.sweeps.certificates --count 5000 --start 0
    python -m tests.sweeps.certificates --seed 17

The exit status is 1 if any certificate is false, or any fit crashes or hangs.
"""

import argparse
import multiprocessing
import sys
import warnings
from collections import Counter, defaultdict

from sklearn.exceptions import ConvergenceWarning

from tests.sweeps import rotation as sweep_rotation
from tests.sweeps import shapes as sweep_shapes
from tests.sweeps.checks import solve_and_check
from tests.sweeps.problems import draw_problem

EXPECTED = ["optimal", "optimal to rounding", "inseparable", "cut short on request"]
FAILURES = ["false certificate", "crash", "hang"]


# Of every 20 seeds, these go to the subjects that draw their own problems.
OTHER_SUBJECTS = {
    6: ("MinimumEnclosingEllipsoid", sweep_shapes.check_ellipsoid),
    12: ("enclosing_balls", sweep_shapes.check_balls),
    18: ("EnclosingPolytope turning", sweep_rotation.check),
}


def kind_of(seed):
    return OTHER_SUBJECTS[seed % 20][0] if seed % 20 in OTHER_SUBJECTS else draw_problem(seed).kind


def check(seed):
    if seed % 20 in OTHER_SUBJECTS:
        return OTHER_SUBJECTS[seed % 20][1](seed), None
    return solve_and_check(draw_problem(seed))


def judge(seed):
    """Return one seed's outcome and a line of detail."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            status, certificate = check(seed)
        except AssertionError as error:
            return "false certificate", str(error)
        except Exception as error:
            return "crash", repr(error)
    return status, str(certificate)


def _serve(seeds, connection):
    connection.send("ready")
    for seed in seeds:
        connection.send(judge(seed))


def sweep(seeds, timeout):
    """Yield (seed, outcome, detail) from a child process, replaced when it dies or hangs."""
    context, done = multiprocessing.get_context("spawn"), 0
    while done < len(seeds):
        results, sender = context.Pipe(duplex=False)
        child = context.Process(target=_serve, args=(seeds[done:], sender))
        child.start()
        sender.close()
        try:
            results.recv()
            for seed in seeds[done:]:
                done += 1
                if not results.poll(timeout):
                    yield seed, "hang", f"no answer in {timeout} s"
                    break
                try:
                    yield seed, *results.recv()
                except EOFError:
                    child.join()
                    yield seed, "crash", f"the process ended with code {child.exitcode}"
                    break
        finally:
            child.kill()
            child.join()
            results.close()


def report(results):
    counts = Counter(dict.fromkeys(EXPECTED + FAILURES, 0))
    seeds_by_kind = defaultdict(list)
    for seed, outcome, _ in results:
        counts[outcome] += 1
        if outcome not in EXPECTED:
            seeds_by_kind[outcome, kind_of(seed)].append(seed)
    lines = [f"{count:6} {outcome}" for outcome, count in counts.items()]
    for (outcome, kind), seeds in sorted(seeds_by_kind.items()):
        lines.append(f"{outcome}, {kind} ({len(seeds)}): seeds {' '.join(map(str, seeds))}")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=5000, help="how many problems")
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    parser.add_argument("--timeout", type=float, default=60, help="seconds that count as a hang")
    parser.add_argument("--seed", type=int, help="describe one problem and rerun it in-process")
    args = parser.parse_args()
    if args.seed is not None:
        other = args.seed % 20 in OTHER_SUBJECTS
        print(kind_of(args.seed) if other else draw_problem(args.seed), flush=True)
        print(*check(args.seed))
        return 0
    results = []
    for seed, outcome, detail in sweep(range(args.start, args.start + args.count), args.timeout):
        results.append((seed, outcome, detail))
        if outcome not in EXPECTED:
            print(f"seed {seed}: {outcome}: {detail}", flush=True)
    print(report(results))
    return int(any(outcome in FAILURES for _, outcome, _ in results))


if __name__ == "__main__":
    sys.exit(main())
