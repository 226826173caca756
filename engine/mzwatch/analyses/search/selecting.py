"""For kernels: the greatest few of many numbers, and the first of ascending ones that is great enough."""

from mzwatch.arrays import Array
from mzwatch.compute import kernel


@kernel
def replace_least(heap: Array, key: float) -> None:
    """Put `key` in place of the least number of a binary heap, which is its first."""
    at = 0
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= key:
            break
        heap[at], at = heap[child], child
    heap[at] = key


@kernel
def first_from(ascending: Array, start: int, stop: int, least: float) -> int:
    """The first place from `start` that holds `least` or more; else `stop`."""
    while start < stop:
        middle = (start + stop) >> 1
        start, stop = (middle + 1, stop) if ascending[middle] < least else (start, middle)
    return start
