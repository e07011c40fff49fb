"""Running the slabs in this process, with reading and writing beside the computation."""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from boolprod.support import thread_count
from recon.output import Output
from recon.output.memory import InMemory
from recon.pipeline.budget import Budget
from recon.pipeline.method import Advance
from recon.pipeline.watch import Watch
from recon.pipeline.work import Slab, Work, cut


def run_here(
    work: Work, budget: Budget, output: Output | InMemory, advance: Advance, watch: Watch
) -> None:
    """Fill what `output` lacks. After an error or Ctrl-C, a write under way is still recorded."""
    slabs = output.missing(budget.slab)
    reading: Future[Slab] | None = None
    writing: Future[None] | None = None
    spent: np.ndarray | None = None
    reads_ahead = budget.overlap and thread_count() > 1  # preparing a slab takes a core

    def read(slices: range, spent: np.ndarray | None) -> Slab:
        slab = work.read(slices, spent)
        watch.check()
        return slab

    def store(start: int, images: np.ndarray, tally: dict[str, int]) -> None:
        output.record(output.writer.write(start, images), tally)

    with ThreadPoolExecutor(1, "read") as reader, ThreadPoolExecutor(1, "write") as writer:
        for number, slices in enumerate(slabs, 1):
            slab = reading.result() if reading else read(slices, spent)
            ahead = reads_ahead and number < len(slabs)
            reading = reader.submit(read, slabs[number], spent) if ahead else None
            spent = None
            for portion in cut(slices, budget.portion):
                images = work.solve(slab, portion, advance)
                if writing:
                    writing.result()
                tally = work.tally(slab) if portion.start == slices.start else {}
                writing = writer.submit(store, portion.start, images, tally)
                del images  # or the budget would have to hold one more
                if not budget.overlap:
                    writing.result()
            # Only a slab that a later one can fill is kept, or the budget would have to hold more.
            later = slabs[number + reads_ahead :][:1]
            if later and len(work.rows_for(later[0])) == len(slab.rows):
                spent = slab.data
            del slab
        if writing:
            writing.result()
