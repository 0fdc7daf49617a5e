"""How flows are shared out among jobs."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from frgcore.cluster.request import SHORT_SECONDS, START_MINUTES, TIME_FACTOR, Request, capped
from frgcore.cluster.site import Site

# Estimated seconds of the short flows in one job. A process starts in about two, and a cluster job in tens.
_LEAST_LOCAL_SECONDS, _LEAST_CLUSTER_SECONDS, _MOST_SECONDS = 20, SHORT_SECONDS, 600
_JOBS_PER_FURTHER_CORE = 3  # so that cores end nearly together, though the estimates are rough


def pack(requests: Sequence[Request], site: Site, all_seconds: float) -> list[list[int]]:
    """Batches of short flows, as indices into `requests`, when the whole run has `all_seconds` of work."""
    if site.executor == "local":
        jobs = 1 + _JOBS_PER_FURTHER_CORE * (site.places - 1)
        seconds, fewest = max(all_seconds / jobs, _LEAST_LOCAL_SECONDS), site.places
    else:
        seconds, fewest = max(all_seconds / site.places, _LEAST_CLUSTER_SECONDS), 1
    seconds = min(seconds, _MOST_SECONDS)
    if max_minutes := requests[0].max_minutes:
        seconds = min(seconds, 60 * max_minutes / TIME_FACTOR)
    if site.flows_per_job:
        fewest = max(fewest, ceil(len(requests) / site.flows_per_job))
    wanted = ceil(round(sum(each.core_seconds for each in requests) / seconds, 6))  # 1 + 1e-16 is one job
    count = min(max(wanted, fewest), len(requests))
    # Dealt out like cards: neighbours in a scan cost alike, also where the estimate does not know it.
    longest_first = sorted(range(len(requests)), key=lambda index: -requests[index].core_seconds)
    return [longest_first[start::count] for start in range(count)]


def joint_request(requests: Sequence[Request]) -> Request:
    """Of a job that does them one after the other."""
    first, seconds = requests[0], sum(each.core_seconds for each in requests)
    minutes = max(each.minutes for each in requests)
    if len(requests) > 1:
        minutes = capped(max(minutes, ceil(TIME_FACTOR * seconds / 60) + START_MINUTES), first.max_minutes)
    memory_mb = max(each.memory_mb for each in requests)
    return replace(first, memory_mb=memory_mb, minutes=minutes, core_seconds=seconds)
