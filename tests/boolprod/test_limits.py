"""Limits on memory and threads, as systems and users set them, and refusals that come early."""

import tracemalloc

import numpy as np
import psutil
import pytest

import boolprod as bp
import operators
from boolprod.support import limits
from boolprod.support.threads import thread_count

MB = 1 << 20


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Make up the files of the kernel, as its cgroup-v1 and cgroup-v2 manuals lay them out."""

    def make(groups, mount, files, root="/"):
        (tmp_path / "cgroup").write_text(groups)
        (tmp_path / "mountinfo").write_text(f"35 24 0:30 {root} {tmp_path}/fs rw - {mount}\n")
        for name, text in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    limits._quota.cache_clear()
    yield make
    limits._quota.cache_clear()


def test_the_limit_of_a_parent_group_less_what_its_processes_hold(system):
    files = {
        "job/step/memory.max": "max",
        "job/memory.max": 9000 * MB,
        "job/memory.current": 8950 * MB,
        "job/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {30 * MB}",
        "job/cpu.max": "50000 100000",
        "job/step/cpu.max": "max 100000",
    }
    system("0::/job/step\n", "cgroup2 cgroup2 rw", files)
    assert (limits.available(), limits.cores()) == (100 * MB, 1)


@pytest.mark.parametrize(("root", "job"), [("/", "slurm/job/"), ("/slurm/job", "")])
def test_groups_of_version_1_on_a_host_and_in_a_container(system, root, job):
    files = {
        f"{job}step/memory.limit_in_bytes": 9223372036854771712,
        f"{job}memory.limit_in_bytes": 9000 * MB,
        f"{job}memory.usage_in_bytes": 8950 * MB,
        f"{job}memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}",
    }
    system("5:pids:/\n4:memory:/slurm/job/step\n", "cgroup cgroup rw,memory", files, root)
    assert limits.available() == 80 * MB


def test_the_limit_on_the_address_space(monkeypatch):
    resource = pytest.importorskip("resource")
    limit = psutil.Process().memory_info().vms + 300 * MB
    found = {resource.RLIMIT_AS: limit}
    monkeypatch.setattr(resource, "getrlimit", lambda k: [found.get(k, resource.RLIM_INFINITY)] * 2)
    with pytest.raises(MemoryError, match=r"needs 0\.80 GB"):
        bp.pad(1, (0, 10**8 - 1))([1.0])


@pytest.mark.parametrize(
    ("numba", "openmp", "expected"),
    [("3", "5", 3), ("", "5", 5), ("", " 7,2", 7), ("0", "many", None), ("", "", None)],
)
def test_threads_follow_the_environment_unless_they_are_set(monkeypatch, numba, openmp, expected):
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_NUM_THREADS", numba)
        patch.setenv("OMP_NUM_THREADS", openmp)
        assert thread_count() == (expected or limits.cores())
        bp.set_threads(11)
        try:
            assert thread_count() == 11
        finally:
            bp.set_threads(None)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: operators.hough((10**6, 10**6)),
        lambda: operators.hough((40000, 40000), "exact"),
        lambda: operators.line_patterns(10**5),
        lambda: bp.Factor.from_map(10**12, 10**12, lambda i: [i ^ i >> 1]),
        lambda: bp.Factor.from_map((10**6,) * 2, (10**6,) * 2, lambda y, x: [(y, x ^ y)]),
        lambda: bp.trace(np.cumsum, 10**6),
    ],
)
def test_what_is_out_of_reach_is_refused_before_the_memory_is_taken(declare, monkeypatch):
    monkeypatch.setattr(limits, "available", lambda: 24 << 30)
    bp.trace(np.cumsum, 3)
    tracemalloc.start()
    try:
        with pytest.raises((MemoryError, ValueError), match=r"smaller size"):
            declare()
        assert tracemalloc.get_traced_memory()[1] < 400 * MB
    finally:
        tracemalloc.stop()
