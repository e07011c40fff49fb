"""The cache of compiled code gives the right code or none."""

import importlib
import multiprocessing
import os
import sys

import numpy as np
import pytest
from numba.core import config

from boolprod.support import code_cache, compiling
from boolprod.support.compiling import jit

TYPES = [np.float32, np.float64, np.int64]


def doubled(x):
    return x[0] + x[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compilations(types=TYPES):
    """Run as a new process would, check the results, and count the types that were compiled."""
    fresh = jit(doubled)
    assert [fresh(np.full(1, 21, kind)) for kind in types] == [42] * len(types)
    return sum(fresh.stats.cache_misses.values())


def test_code_is_compiled_once():
    assert (compilations(), compilations()) == (3, 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_processes_that_store_their_code_at_the_same_moment():
    """Each waits for the others before every file that it puts in place, which forces the race."""
    context = multiprocessing.get_context("fork")
    together = context.Barrier(len(TYPES))

    def first_run(kind):
        replace = os.replace

        def in_step(*paths):
            together.wait(60)
            replace(*paths)

        os.replace = in_step
        assert compilations([kind]) == 1

    processes = [context.Process(target=first_run, args=(kind,)) for kind in TYPES]
    for process in processes:
        process.start()
    for process in processes:
        process.join(120)
    assert [process.exitcode for process in processes] == [0] * len(TYPES)
    assert compilations() == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: own[:40],
        lambda own, other: b"",
        lambda own, other: own[:2000] + bytes([own[2000] ^ 1]) + own[2001:],
        lambda own, other: other,
    ],
    ids=["cut", "empty", "one bit", "another type's code"],
)
def test_damaged_code_is_compiled_again(folder, damage):
    compilations(TYPES[:2])
    files = list(folder.rglob("*.nbc"))
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, contents[::-1], strict=True):
        file.write_bytes(damage(own, other))
    assert (compilations(TYPES[:2]), compilations(TYPES[:2])) == (2, 0)


def test_a_cache_that_became_read_only_is_still_read(monkeypatch):
    compilations(TYPES[:1])

    def refuse(*_):  # permissions would not stop root
        raise PermissionError

    monkeypatch.setattr(os, "replace", refuse)
    assert (compilations(), compilations()) == (2, 2)


def test_with_nowhere_to_cache_code_it_runs_uncached(folder):
    folder.write_text("a file in the way")
    assert compilations(TYPES[:1]) == 1


def test_code_is_renewed_when_what_it_imports_changes(tmp_path, folder, monkeypatch):
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "top.py").write_text(
        "from boolprod.support import jit\nfrom kernels.middle import (\n    step,\n)\n"
        "@jit\ndef top(x):\n    return step(x)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for sign, size, expected in ("+", 1, 11), ("+", 2, 12), ("-", 2, 8):
        (package / "bottom.py").write_text(f"SIZE = {size}\n")
        (package / "middle.py").write_text(
            "from boolprod.support import inner\nfrom .bottom import SIZE\n"
            f"@inner\ndef step(x):\n    return x {sign} SIZE\n"
        )
        try:
            assert importlib.import_module("kernels.top").top(10) == expected
        finally:
            code_cache._fingerprint.cache_clear()
            for name in [name for name in sys.modules if name.startswith("kernels")]:
                del sys.modules[name]
    assert len(list(folder.rglob("*.nbc"))) == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_compilation_is_announced_once_and_only_to_a_terminal(terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(compiling._patience, "seconds", 1e-3)
    compilations()
    assert capsys.readouterr().err.count("compiling") == terminal
