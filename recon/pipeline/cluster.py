"""Running the slabs as tasks of Dask distributed. Only receipts travel: workers use the files."""

import logging
import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import boolprod
from boolprod.support import chosen_threads
from recon.geometry.settings import Note
from recon.output import Output
from recon.pipeline.budget import Budget
from recon.pipeline.health import Health, workers_now
from recon.pipeline.method import Advance
from recon.pipeline.watch import Watch
from recon.pipeline.work import Work
from recon.pipeline.worker import SLABS_AT_ONCE, build, reconstruct_slab

__all__ = ["SLABS_AT_ONCE", "Cluster", "connected", "reconstruct_slab", "run_on", "workers_of"]

_POLL_SECONDS = 1.0
# A task is this text. One that named our function could not even be unpacked by a worker or a
# scheduler without boolprod, and Dask would drop the connection instead of failing the task.
# Every version has the function under this name, and so can tell that it is another.
_TASK = "__import__('pkgutil').resolve_name('recon.pipeline.cluster:reconstruct_slab')(*arguments)"


class Cluster(NamedTuple):
    client: Any
    health: Health


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Connect to a running scheduler, and turn its failures into plain errors."""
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
        client = _client(address)
        health = Health(client)
        try:
            with client.as_current():
                health.meet_scheduler()
                yield Cluster(client, health)
        except distributed.KilledWorker as error:
            raise health.explained(
                "several workers died on one slab",
                ", most likely out of memory; see their logs, lower --memory, and pass --resume",
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise health.explained(
                f"lost the scheduler at {address}", "; start it again, and pass --resume"
            ) from error
        except Exception as error:
            if health.mismatch and not isinstance(error, OSError | ValueError | MemoryError):
                raise health.explained(f"the run failed with {error!r:.200}") from error
            raise
        finally:
            with suppress(OSError):
                client.close()
    finally:
        logger.disabled = muted


def _client(address: str) -> Any:
    import distributed

    # Made in two steps, since one that fails to start must be closed, or Python hangs at exit.
    client = object.__new__(distributed.Client)
    try:
        with warnings.catch_warnings():  # a table of many lines; `Health` says it in one
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            client.__init__(address, set_as_default=False, name="boolprod")
        return client
    except Exception as error:
        with suppress(Exception):
            client.close(timeout=2)
        cause = str(error).partition("\n")[0]
        ours = f"distributed {distributed.__version__}"
        if isinstance(error, OSError | ValueError):
            raise OSError(
                f"no Dask scheduler answers at {address} ({cause}); start one with {ours}, and "
                "give its address as in tcp://HOST:8786"
            ) from error
        raise OSError(
            f"the scheduler at {address} is not understood ({cause}); it may have another "
            f"version than the command's {ours}, so install the same everywhere"
        ) from error


def workers_of(cluster: Cluster) -> tuple[int, int | None]:
    """The number of workers now, and the least of their memory limits if they have any."""
    workers = workers_now(cluster.client).values()
    limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
    return len(workers), min(limits, default=None)


def run_on(
    cluster: Cluster,
    work: Work,
    budget: Budget,
    output: Output,
    advance: Advance,
    watch: Watch,
    note: Note,
) -> None:
    """Fill what `output` lacks. Dask gives the slabs of a lost worker to the others."""
    from distributed import wait

    client, health = cluster
    # Small, so it goes with each task: data scattered to a worker would die with it.
    job = pickle.dumps((work, budget, output.writer, chosen_threads()))
    waiting, running = deque(output.missing(budget.slab)), dict[Any, range]()
    workers, next_count, told = 0, 0.0, False
    while waiting or running:
        if time.monotonic() >= next_count:
            if client.status != "running":
                raise CancelledError
            (workers, paused), next_count = health.look(), time.monotonic() + _POLL_SECONDS
            if not workers and not told:
                note("the cluster has no workers now; waiting for one")
            told = not workers
            # Dask gives a paused worker no new task, but may leave it those that it has.
            held = set().union(*client.processing(paused).values()) if paused else set()
            for future in [future for future in running if future.key in held]:
                waiting.appendleft(running.pop(future))
                future.cancel()
        # Held back, or the first worker of a growing cluster would start a task on each thread.
        while waiting and len(running) < max(1, SLABS_AT_ONCE * workers):
            slices = waiting.popleft()
            names = {"arguments": (build(), job, slices)}
            key = f"reconstruct_slab-{uuid.uuid4().hex}"
            running[client.submit(eval, _TASK, names, key=key)] = slices
        with suppress(TimeoutError):
            wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
        if done := [future for future in running if future.done()]:
            watch.check()
        for future in sorted(done, key=lambda f: f.status != "finished"):  # keep work, then fail
            try:
                receipts = future.result(_POLL_SECONDS)
            except TimeoutError:  # its worker has died since, and the task runs again
                continue
            except (ImportError, AttributeError) as error:
                if isinstance(error, AttributeError) and "module 'recon" not in str(error):
                    raise
                cause = str(error).partition("\n")[0]
                raise OSError(
                    f"a worker cannot import boolprod {boolprod.__version__} ({cause}); install "
                    "that version on every worker, and pass --resume"
                ) from error
            del running[future]
            for written, tally in receipts:
                output.record(written, tally)
                advance(written.stop - written.start)
