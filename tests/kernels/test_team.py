import threading

import numpy as np
import pytest

from tvflow_fenicsx._kernels.team import MOST_PARTS, Shared, Team, _offer_core, _read


@Shared
def add(part, arguments):
    rows, amount = arguments
    for i in range(rows.shape[1]):
        rows[part, i] += amount


@Shared
def meet(part, arguments):
    """Each of two parts waits for the other's mark, which it can only see if both run at once."""
    marks, seen = arguments
    marks[part] = 1
    for _ in range(500_000):
        if _read(marks, 1 - part):
            seen[part] = 1
            break
        _offer_core()


def have_met(team):
    marks, seen = np.zeros((2, 2), np.int64)
    meet(team, 2, (marks, seen))
    return seen.all()


@pytest.mark.parametrize(("threads", "parts"), [(1, 3), (2, 0), (2, 2), (3, 7), (5, 2), (2, MOST_PARTS)])
def test_each_part_runs_once_in_each_round(threads, parts):
    rows = np.zeros((parts, 300))
    with Team(threads) as team:
        for amount in range(200):
            add(team, parts, (rows, float(amount)))
    assert (rows == 199 * 100).all()


def test_parts_run_at_once_and_idle_helpers_leave_and_return():
    before, team = set(threading.enumerate()), Team(2)
    for _ in range(2):
        assert any(have_met(team) for _ in range(20))  # a busy machine may hold a helper back
        for helper in set(threading.enumerate()) - before:
            helper.join(100)
        assert set(threading.enumerate()) == before
