"""Stand-ins for the control groups of a batch job."""

from types import SimpleNamespace

import psutil
import pytest

from tvflow_fenicsx._runtime.memory import free_memory

MIB = 2**20
VERSION_1 = ("7:memory:/job/step", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
VERSION_2 = ("0::/job/step", "", "memory.max", "memory.current", "")


@pytest.mark.parametrize("version", [VERSION_1, VERSION_2])
@pytest.mark.parametrize(("used", "cached", "left"), [(3900, 0, 100), (3900, 500, 600), (4100, 0, 0)])
def test_what_is_left_of_a_limit_above_the_own_group(tmp_path, monkeypatch, version, used, cached, left):
    line, controller, limit_file, use_file, prefix = version
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=9000 * MIB))
    assert free_memory(tmp_path) == 9000 * MIB
    job = f"sys/fs/cgroup/{controller}/job"
    files = {
        "proc/self/cgroup": f"3:cpu:/other\n{line}",
        f"{job}/step/{limit_file}": 2**63 if controller else "max",
        f"{job}/{limit_file}": 4000 * MIB,
        f"{job}/{use_file}": used * MIB,
        f"{job}/memory.stat": f"{prefix}shmem {70 * MIB}\n{prefix}inactive_file {cached * MIB}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert free_memory(tmp_path) == left * MIB
