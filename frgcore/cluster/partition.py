"""What a job can get in the site's partition, from the text of scontrol."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from math import ceil

from frgcore.cluster.request import cores_per_rank
from frgcore.cluster.site import minutes_of

_OUT_OF_SERVICE = re.compile("DOWN|DRAIN|FAIL|MAINT|FUTURE")
_UNSET_MEMORY_MB = 1  # SLURM's RealMemory, where a site does not count memory


@dataclass(frozen=True)
class Partition:
    """A limit of None means that there is none, or that it is not known. So does an empty `nodes`."""

    name: str = ""
    nodes: tuple[tuple[int, int, int], ...] = ()  # cores, MB, and how many such nodes there are
    max_nodes: int = 0  # of one job
    nodes_in_service: int = 0
    max_minutes: int | None = None
    max_mb_per_core: int | None = None

    @property
    def counts_memory(self) -> bool:
        return not self.nodes or any(mb > _UNSET_MEMORY_MB for _, mb, _ in self.nodes)

    def lacks_cores(self, ranks: int, threads: int) -> bool:
        on_each = [(cores // threads, count) for cores, _, count in self.nodes]
        return bool(self.nodes) and self._room(on_each) < ranks

    def max_memory_mb(self, ranks: int, threads: int) -> int | None:
        """The most that such a job can get, all ranks together."""
        if not self.nodes or not self.counts_memory:
            return None
        sizes = range(1, max(mb for _, mb, _ in self.nodes) + 1)
        # The sizes that fit come first, and as they count from 1, their number is also the largest.
        return ranks * bisect_left(sizes, True, key=lambda mb: not self._fits(ranks, threads, mb))

    def _fits(self, ranks: int, threads: int, mb_per_rank: int) -> bool:
        cores = cores_per_rank(threads, mb_per_rank, self.max_mb_per_core)
        if ranks > 1:  # their memory is asked for by the core, in whole MB
            mb_per_rank = ceil(mb_per_rank / cores) * cores
        on_each = [(min(has // cores, mb // mb_per_rank), count) for has, mb, count in self.nodes]
        return self._room(on_each) >= ranks

    def _room(self, kinds: list[tuple[int, int]]) -> int:
        """How many ranks fit on the nodes of one job, from the ranks on each kind of node and its count."""
        room, nodes_left = 0, self.max_nodes
        for on_each, count in sorted(kinds, reverse=True):
            room += on_each * min(count, nodes_left)
            nodes_left -= min(count, nodes_left)
        return room


def read_partition(wanted: str | None, partitions: str, nodes: str) -> Partition:
    """From a line for each partition and for each node.

    Of several partitions a job needs one. So a size counts as possible if any has room for it, while the
    time and the memory of a core are kept to what all allow.
    """
    chosen = [entry for entry in _entries(partitions) if _is_chosen(entry, wanted)]
    names = {entry["PartitionName"] for entry in chosen}
    members = [node for node in _entries(nodes) if names & set(node.get("Partitions", "").split(","))]

    def limits(key: str) -> list[int | None]:
        """SLURM writes UNLIMITED, or 0, where there is none."""
        return [int(entry[key]) or None if entry.get(key, "").isdigit() else None for entry in chosen]

    most_cores, most_mb = _loosest(limits("MaxCPUsPerNode")), _loosest(limits("MaxMemPerNode"))
    kinds = Counter(_size(node, most_cores, most_mb) for node in members)
    return Partition(
        name=",".join(sorted(names)),
        nodes=tuple((cores, mb, count) for (cores, mb), count in sorted(kinds.items())),
        max_nodes=min(_loosest(limits("MaxNodes")) or len(members), len(members)),
        nodes_in_service=sum(not _OUT_OF_SERVICE.search(node["State"]) for node in members),
        max_minutes=_tightest([minutes_of(entry["MaxTime"]) for entry in chosen]),
        max_mb_per_core=_tightest(limits("MaxMemPerCPU")),
    )


def _tightest(limits: list[int | None]) -> int | None:
    return min(filter(None, limits), default=None)


def _loosest(limits: list[int | None]) -> int | None:
    return None if None in limits else max(filter(None, limits), default=None)


def _is_chosen(partition: dict[str, str], wanted: str | None) -> bool:
    if wanted:
        return partition.get("PartitionName") in wanted.split(",")
    return partition.get("Default") == "YES"


def _size(node: dict[str, str], max_cores: int | None, max_mb: int | None) -> tuple[int, int]:
    """Less what the site keeps for its own daemons."""
    cores = int(node.get("CPUEfctv") or node["CPUTot"])
    mb = int(node["RealMemory"]) - int(node.get("MemSpecLimit", 0))
    return min(cores, max_cores or cores), min(mb, max_mb or mb)


def _entries(text: str) -> list[dict[str, str]]:
    return [dict(re.findall(r"(\w+)=(\S*)", line)) for line in text.splitlines() if "=" in line]
