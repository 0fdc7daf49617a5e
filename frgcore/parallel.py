"""Ranks and threads. The only module that knows MPI."""

import os
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from math import inf
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from frgcore.errors import FrgError, InputError

Item = TypeVar("Item")
Value = TypeVar("Value")

# How MPI launchers tell a process the number of ranks. SLURM's count is also set where no MPI is meant.
_RANK_COUNTS, _SLURM_TASKS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"), "SLURM_STEP_NUM_TASKS"
_ADVICE = "Use the mpiexec that belongs to mpi4py's MPI library, or under SLURM `srun --mpi=pmi2`."

_FLOPS_WORTH_THREADS = 5e7  # less work is done before the threads have woken
_FLOPS_OF_MATRICES = (
    30  # times n³: as much time as a product, an inverse or the eigenvalues of small ones take
)
_FIRST_RANK_SECONDS = 2  # if all ranks fail alike, rank 0 has so long to report it, once
_OUTPUT_SECONDS = 0.2  # the launcher drops output that arrives with the abort


def own_cores() -> set[int]:
    """The cores that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _shorten_addresses() -> None:
    """With its default transport, MPICH's wheel at times sends srun longer lines than that can read.

    The ranks then abort or hang as they start. The wheel's other transport has short addresses.
    """
    from importlib.metadata import distributions

    if any(distributions(name="mpich")):
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


class World:
    """All ranks of a flow. Without a launcher there is one, and MPI is never loaded."""

    def __init__(self) -> None:
        self.rank, self.size = 0, 1
        self._caller = threading.local()  # a program may run flows from several threads of its own
        launched = next((int(os.environ[name]) for name in _RANK_COUNTS if name in os.environ), 1)
        tasks = int(os.environ.get(_SLURM_TASKS, 1))
        if launched > 1 or tasks > 1 or "PMIX_RANK" in os.environ or "mpi4py.MPI" in sys.modules:
            if _SLURM_TASKS in os.environ:
                _shorten_addresses()
            from mpi4py import MPI

            self._mpi, self._comm = MPI, MPI.COMM_WORLD
            self.rank, self.size = self._comm.rank, self._comm.size
        if launched > 1 and self.size == 1:
            raise InputError(f"the launcher started {launched} separate copies, not one MPI job. {_ADVICE}")
        self.copies = tasks if self.size == 1 else 1  # serial programs that srun started side by side

    @property
    def threads(self) -> int:
        return getattr(self._caller, "threads", 1)

    def expect(self, ranks: int) -> None:
        if ranks != self.size:
            raise InputError(
                f"{ranks} ranks were expected but MPI sees {self.size}: the launcher is missing, or it "
                f"started separate copies. {_ADVICE}"
            )

    def library(self) -> str:
        """The name and version of the MPI that joins several ranks."""
        return " ".join(self._mpi.Get_library_version().splitlines()[0].partition(",")[0].split())

    def bounds(self, count: int) -> NDArray:
        """Rank r owns the items bounds[r] … bounds[r + 1] − 1, where bounds[r] = ⌈count · r / size⌉."""
        return -(-count * np.arange(self.size + 1) // self.size)

    def share(self, count: int) -> slice:
        """This rank's items."""
        bounds = self.bounds(count)
        return slice(int(bounds[self.rank]), int(bounds[self.rank + 1]))

    def sum(self, array: NDArray) -> NDArray:
        """Add a contiguous array over the ranks, in place."""
        if self.size > 1:
            self._comm.Allreduce(self._mpi.IN_PLACE, array)
        return array

    def max(self, value: float) -> float:
        if self.size == 1:
            return value
        array = np.array([value], dtype=float)
        self._comm.Allreduce(self._mpi.IN_PLACE, array, op=self._mpi.MAX)
        return float(array[0])

    def wait_for_all(self) -> None:
        if self.size > 1:
            self._comm.Barrier()

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return self._comm.allgather(value) if self.size > 1 else [value]

    def broadcast(self, value: Value) -> Value:
        """Rank 0's value, on every rank. With it all ranks decide alike, whatever their rounding."""
        return self._comm.bcast(value) if self.size > 1 else value

    def exchange(self, source: NDArray, sent: NDArray, target: NDArray, received: NDArray) -> None:
        """Rows sent[r]:sent[r + 1] go to each other rank r, whose rows arrive from received[r] on."""
        requests = []
        for rank in (r for r in range(self.size) if r != self.rank):
            if received[rank] < received[rank + 1]:
                requests.append(self._comm.Irecv(target[received[rank] : received[rank + 1]], rank))
            if sent[rank] < sent[rank + 1]:
                requests.append(self._comm.Isend(source[sent[rank] : sent[rank + 1]], rank))
        if requests:
            self._mpi.Request.Waitall(requests)

    def to_first(self, block: NDArray, owner: int) -> None:
        """Copy `block` from its owner to rank 0."""
        if owner != 0 and self.rank == owner:
            self._comm.Ssend(block, 0)  # synchronous, so that blocks do not pile up on rank 0
        elif owner != 0 and self.rank == 0:
            self._comm.Recv(block, owner)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An error on one rank ends all of them; otherwise the others would wait for ever."""
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            if self.rank:
                time.sleep(_FIRST_RANK_SECONDS)
            if not isinstance(error, FrgError | OSError | MemoryError):
                traceback.print_exc()
            message = str(error) or type(error).__name__
            print(f"frgcore: error: {message} (rank {self.rank} of {self.size})", file=sys.stderr, flush=True)
            time.sleep(_OUTPUT_SECONDS)
            self._comm.Abort(2)

    @contextmanager
    def threaded(self, wanted: int | None = None) -> Iterator[None]:
        """Run `each` on this rank's share of its node's cores, or fewer if asked, with BLAS serial."""
        free = self._free_cores()
        if not wanted:
            setting = os.environ.get("OMP_NUM_THREADS", "")
            wanted = int(setting) if setting.isdigit() else free
        self._caller.threads = max(1, min(free, wanted))
        try:
            with self._blas.limit(limits=1), ThreadPoolExecutor(self.threads) as self._caller.pool:
                yield
        finally:
            self._caller.threads = 1

    def _free_cores(self) -> int:
        """An equal share of the cores that the ranks on this host may use. Collective."""
        host, cores = socket.gethostname(), own_cores()
        on_this_host = [theirs for name, theirs in self.gather((host, cores)) if name == host]
        return min(len(cores), len(set().union(*on_this_host)) // len(on_this_host))

    def each(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Map over threads. The function must release the GIL, and must not communicate."""
        if self.threads == 1 or len(items) < 2:
            return [function(item) for item in items]
        return list(self._caller.pool.map(function, items))

    def split(self, count: int, flops: float) -> list[slice]:
        """One range for each thread, or a single one where waking threads would cost more than `flops`."""
        parts = max(1, min(self.threads, count)) if flops > _FLOPS_WORTH_THREADS else 1
        return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]

    def on_matrices(self, function: Callable[..., NDArray], *stacks: NDArray) -> NDArray:
        """For a function that works on each of the matrices (…, n, n) alone, in about n³ steps."""
        if (
            self.threads == 1
            or _FLOPS_OF_MATRICES * stacks[0].size * stacks[0].shape[-1] < _FLOPS_WORTH_THREADS
        ):
            return function(*stacks)
        stacks = tuple(np.broadcast_arrays(*stacks))
        *leading, side, _ = stacks[0].shape
        flat = [stack.reshape(-1, side, side) for stack in stacks]
        parts = self.each(
            lambda part: function(*(each[part] for each in flat)), self.split(len(flat[0]), inf)
        )
        return np.concatenate(parts).reshape(*leading, *parts[0].shape[1:])

    def blas_threads(self) -> Any:
        """A context that hands the threads to BLAS, for work that is a single large product."""
        return self._blas.limit(limits=self.threads)

    @cached_property
    def _blas(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()


@cache
def world() -> World:
    return World()


@dataclass(frozen=True, eq=False)
class Rows:
    """An array whose first axis is spread over the ranks, or held whole. Its methods are collective."""

    local: NDArray
    total: int
    spread: bool = True

    @property
    def owned(self) -> slice:
        return world().share(self.total) if self.spread else slice(0, self.total)

    def take(self, rows: NDArray, *within: Any, shape: tuple[int, ...] | None = None) -> NDArray:
        """whole[rows, *within] on every rank, with each row seen as `shape`. Indices are arrays or slices."""
        local = self.local if shape is None else self.local.reshape(len(self.local), *shape)
        if not self.spread or world().size == 1:
            return np.asarray(local[(rows, *within)])
        mine = (rows >= self.owned.start) & (rows < self.owned.stop)
        inside = [index if isinstance(index, slice) else index[mine] for index in within]
        part = local[(rows[mine] - self.owned.start, *inside)]
        values = np.zeros((len(rows), *part.shape[1:]), part.dtype)
        values[mine] = part
        return world().sum(values)

    def whole(self) -> NDArray:
        """All rows on every rank, for arrays that are small enough."""
        if self.spread and world().size > 1:
            return self.take(np.arange(self.total))
        return np.asarray(self.local)

    def stream(self) -> Iterator[tuple[int, NDArray]]:
        """Yield (row, values) on rank 0, one row at a time, so that no rank holds the whole."""
        ranks = world()
        bounds = ranks.bounds(self.total) if self.spread else np.array([0, self.total])
        spare = np.empty(self.local.shape[1:], self.local.dtype)
        for row in range(self.total):
            owner = int(np.searchsorted(bounds, row, side="right")) - 1
            block = self.local[row - bounds[owner]] if owner == ranks.rank else spare
            ranks.to_first(block, owner)
            if ranks.rank == 0:
                yield row, block
