"""A quick slice of the random sweep."""

from tests.sweeps.certificates import FAILURES, report, sweep
from tests.sweeps.problems import SUBJECTS, draw_problem

SEEDS = range(150)


def test_slice_covers_every_subject():
    assert {draw_problem(seed).subject for seed in SEEDS} == set(SUBJECTS)


def test_random_problems_give_no_false_certificate_crash_or_hang():
    results = list(sweep(SEEDS, timeout=60))
    assert len(results) == len(SEEDS)
    assert not [result for result in results if result[1] in FAILURES], report(results)
