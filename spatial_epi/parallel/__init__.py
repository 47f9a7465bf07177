"""Cores and MPI ranks.

Every rank runs the same program with the same random numbers; only the rows of a batch are shared out. Since a row's
result depends on that row alone, nothing depends on the number of ranks or threads. One rank, the writer, does all
that touches the run folder, and tells the others what it found there.

The command line imports this package before it knows what to do, so NumPy is imported where it is used.
"""

from spatial_epi.parallel.launch import alone, is_writer, mpi, team, world
from spatial_epi.parallel.messages import bytes_from_writer, from_writer, in_step, offer_tasks, share_rows, share_tasks
from spatial_epi.parallel.threads import on_threads, thread_count

__all__ = [
    "alone",
    "bytes_from_writer",
    "from_writer",
    "in_step",
    "is_writer",
    "mpi",
    "offer_tasks",
    "on_threads",
    "share_rows",
    "share_tasks",
    "team",
    "thread_count",
    "world",
]
