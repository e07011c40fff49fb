"""Running the slabs as tasks of Dask distributed. Only receipts travel: workers use the files."""

import logging
import pickle
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import boolprod
from recon.geometry.settings import Note
from recon.output import Output, SlabWriter, Written
from recon.pipeline.budget import Budget
from recon.pipeline.method import Advance
from recon.pipeline.work import Work, cut

# One slab of a worker is read or written while another is solved, on all its cores.
SLABS_AT_ONCE = 2
_POLL_SECONDS = 1.0

# A worker may have many threads, but the memory of only so many slabs.
_room = {True: threading.Semaphore(SLABS_AT_ONCE), False: threading.Semaphore(1)}
_loading, _reading, _solving = threading.Lock(), threading.Lock(), threading.Lock()

Receipts = list[tuple[Written, dict[str, int]]]


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Give a client of a running scheduler, and turn its failures into plain errors."""
    if not address.strip():  # as from a shell variable that is not set
        raise ValueError("--scheduler needs an address like tcp://HOST:8786, but is empty")
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask distributed; run: pip install distributed"
        ) from None
    logger = logging.getLogger("distributed.client")
    muted, logger.disabled = logger.disabled, True  # it would log tracebacks beside our error
    try:
        try:
            client = distributed.Client(address, set_as_default=False, name="boolprod")
        except (OSError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise OSError(
                f"no Dask scheduler answers at {address} ({cause}); start one, and give its "
                "address as in tcp://HOST:8786"
            ) from error
        try:
            with client.as_current():
                yield client
        except distributed.KilledWorker as error:
            raise OSError(
                "several workers died on one slab, most likely out of memory; see their logs, "
                "lower --memory, and pass --resume"
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise _lost(address) from error
        finally:
            with suppress(OSError):
                client.close()
    finally:
        logger.disabled = muted


def workers_of(client: Any) -> tuple[int, int | None]:
    """The number of workers now, and the least of their memory limits if they have any."""
    workers = client.sync(client.scheduler.identity)["workers"].values()
    limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
    return len(workers), min(limits, default=None)


def run_on(
    client: Any, work: Work, budget: Budget, output: Output, advance: Advance, note: Note
) -> None:
    """Fill what `output` lacks. Dask gives the slabs of a lost worker to the others."""
    from distributed import wait

    # Small, so it goes with each task: data scattered to a worker would die with it.
    job = pickle.dumps((work, budget, output.writer))
    waiting, running = deque(output.missing(budget.slab)), set[Any]()
    workers, next_count, told = 0, 0.0, False
    while waiting or running:
        if time.monotonic() >= next_count:
            if client.status != "running":
                raise _lost(client.scheduler.address if client.scheduler else "its address")
            workers, next_count = len(client.nthreads()), time.monotonic() + _POLL_SECONDS
            if not workers and not told:
                note("the cluster has no workers now; waiting for one")
            told = not workers
        # Held back, or the first worker of a growing cluster would start a task on each thread.
        while waiting and len(running) < max(1, SLABS_AT_ONCE * workers):
            task = reconstruct_slab, boolprod.__version__, job, waiting.popleft()
            running.add(client.submit(*task, pure=False))
        with suppress(TimeoutError):
            wait(running, _POLL_SECONDS, "FIRST_COMPLETED")
        done = [future for future in running if future.done()]
        for future in sorted(done, key=lambda f: f.status != "finished"):  # keep work, then fail
            try:
                receipts = future.result(_POLL_SECONDS)
            except TimeoutError:  # its worker has died since, and the task runs again
                continue
            running.remove(future)
            for written, tally in receipts:
                output.record(written, tally)
                advance(written.stop - written.start)


def reconstruct_slab(version: str, job: bytes, slices: range) -> Receipts:
    """The task: read, solve and write some slices. Running it twice changes nothing."""
    if version != boolprod.__version__:
        raise ValueError(
            f"a worker has boolprod {boolprod.__version__}, but the command has {version}; "
            "install the same version everywhere"
        )
    with _loading:
        work, budget, writer = _loaded(job)
    with _room[budget.overlap]:
        with _reading:
            slab = work.read(slices)
        receipts: Receipts = []
        for piece in cut(slices, budget.piece):
            with _solving:
                images = work.solve(slab, piece, lambda _: None)
            receipts.append(
                (writer.write(piece.start, images), {} if receipts else work.tally(slab))
            )
            del images
        return receipts


@lru_cache(1)
def _loaded(job: bytes) -> tuple[Work, Budget, SlabWriter]:
    """Keep the work from task to task, so that a worker plans its method once."""
    work, budget, writer = pickle.loads(job)
    if unseen := [path for path in work.scan.files[:1] if not path.exists()]:
        raise FileNotFoundError(
            f"a worker cannot see {unseen[0]}; keep the scan and the output on a file system "
            "that all workers share, under the same path"
        )
    return work, budget, writer


def _lost(address: str) -> OSError:
    return OSError(f"lost the scheduler at {address}; start it again, and pass --resume")
