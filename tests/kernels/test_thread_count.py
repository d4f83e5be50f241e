import os

import pytest
from meshes import WORLD

from tvflow_fenicsx._runtime import threads


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("variable", "requested", "alone", "on_ranks"),
    [
        ("", None, 6, 1),
        ("3", None, 3, 3),
        ("4,2", None, 4, 4),
        ("64", None, 6, 6),
        ("x", None, 6, 1),
        ("1", 9, 9, 9),
    ],
)
def test_argument_goes_before_the_variable_and_that_before_the_cores(
    monkeypatch, variable, requested, alone, on_ranks
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(threads, "_quotas", lambda *_: [])
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert threads.thread_count(requested) == (alone if WORLD.size == 1 else on_ranks)


def test_quotas_of_both_kinds_of_control_group_are_read(tmp_path):
    files = {
        "membership": "0::/job/step\n3:cpu,cpuacct:/old\n4:memory:/old",
        "job/step/cpu.max": "max 100000",
        "job/cpu.max": "250000 100000",
        "cpu,cpuacct/old/cpu.cfs_quota_us": "200000",
        "cpu,cpuacct/old/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads._quotas(tmp_path / "membership", tmp_path) == [3, 2]
