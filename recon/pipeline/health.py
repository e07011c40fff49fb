"""What keeps a Dask cluster from working, where Dask itself would wait for ever."""

import time
import warnings
from contextlib import suppress
from typing import Any

from recon.pipeline.budget import size_in_words

# A worker that is paused with nothing to do can only collect its garbage, which is quick.
PAUSE_SECONDS = 10.0
_ANSWER_SECONDS = 5.0


def workers_now(client: Any) -> dict[str, Any]:
    """What the scheduler knows of each worker, by its address."""
    return dict(client.sync(client.scheduler.identity)["workers"])


class Health:
    """Follows the workers of a cluster.

    `mismatch` names a member whose Python or Dask is not ours. That often works, so it is no error
    by itself, but it is the likeliest cause of a lost task, worker or scheduler.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._known = client, set[str]()
        self._idle_since: dict[str, float] = {}
        self.mismatch: str | None = None

    def meet_scheduler(self) -> None:
        with suppress(OSError):
            self._compare("the scheduler", self._ask(self._client.scheduler.versions))

    def look(self) -> tuple[int, list[str]]:
        """Return how many workers there are, and those that are paused for good; raise if all."""
        workers, now = workers_now(self._client), time.monotonic()
        if new := sorted(workers.keys() - self._known):
            message = {"msg": {"op": "versions"}, "workers": new, "on_error": "ignore"}
            with suppress(OSError):
                for name, versions in self._ask(
                    self._client.scheduler.broadcast, **message
                ).items():
                    self._compare(f"the worker {name}", versions)
        if self.mismatch and self._known - workers.keys():
            raise self.explained("a worker was lost")
        self._known = set(workers)
        self._idle_since = {
            name: self._idle_since.get(name, now)
            for name, worker in workers.items()
            if worker.get("status") == "paused"
            and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        stuck = [name for name, since in self._idle_since.items() if now - since > PAUSE_SECONDS]
        if stuck and len(stuck) == len(workers):
            worker = workers[stuck[0]]
            held, limit = worker["metrics"].get("memory", 0), worker["memory_limit"] or 0
            raise OSError(
                f"every worker is paused for memory: {stuck[0]} holds {size_in_words(held)} with a "
                f"limit of {size_in_words(limit)}; restart the workers with a higher "
                "--memory-limit, or lower --memory, and pass --resume"
            )
        return len(workers), stuck

    def explained(self, event: str, otherwise: str = "") -> OSError:
        """The error for an event, with the mismatch as its cause if there is one."""
        if self.mismatch is None:
            return OSError(event + otherwise)
        return OSError(
            f"{event}, and {self.mismatch}; install the same versions everywhere, and pass --resume"
        )

    def _ask(self, question: Any, **arguments: Any) -> Any:
        return self._client.sync(question, **arguments, callback_timeout=_ANSWER_SECONDS)

    def _compare(self, member: str, versions: dict[str, Any]) -> None:
        from distributed.versions import get_versions

        ours, theirs = get_versions()["packages"], versions.get("packages", {})
        for package, parts in ("python", 2), ("distributed", 3), ("dask", 3):
            here, there = (".".join(str(v.get(package)).split(".")[:parts]) for v in (ours, theirs))
            if here != there and not self.mismatch:
                self.mismatch = f"{member} has {package} {there}, but the command has {here}"
                warnings.warn(f"{self.mismatch}; Dask needs them alike", stacklevel=1)
