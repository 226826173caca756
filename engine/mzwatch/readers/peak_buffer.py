"""A run's peaks while it is read. They grow in place, so they are never held twice."""

import mmap
from contextlib import suppress
from typing import IO, Any

import numpy as np

from mzwatch.arrays import Array, Floats, Ints

_DTYPES: tuple[np.dtype[Any], ...] = (np.dtype(np.float64), np.dtype(np.float32))
_BLOCK = 2**17
_FIRST_POINTS = 2**12


class PeakBuffer:
    def __init__(self) -> None:
        self._maps = [_new_map(_FIRST_POINTS * dtype.itemsize) for dtype in _DTYPES]
        self._mz, self._intensity = self._views()
        self._count = 0

    def append(self, mz: Array, intensity: Array) -> None:
        start, end = self._count, self._count + len(mz)
        if end > len(self._mz):
            self._resize(end * 5 // 4)
        self._mz[start:end], self._intensity[start:end], self._count = mz, intensity, end

    def extend(self, mzs: list[Array], intensities: list[Array], points: int) -> None:
        start, self._count = self._count, self._count + int(points)
        if self._count > len(self._mz):
            self._resize(self._count * 5 // 4)
        np.concatenate(intensities, out=self._intensity[start : self._count], casting="unsafe")
        np.concatenate(mzs, out=self._mz[start : self._count], casting="unsafe")

    def last(self, points: int) -> list[Array]:
        """Views, which must be let go before more is added."""
        return [values[self._count - points :] for values in self.arrays()]

    def drop_last(self, points: int) -> None:
        self._count -= int(points)

    def arrays(self) -> tuple[Floats, Floats]:
        return self._mz[: self._count], self._intensity[: self._count]

    def tidy_last(self, offsets: Ints) -> int | None:
        """Sort the latest spectra, which have these offsets, by m/z. Or give the first that is not all finite."""
        all_mz, all_intensity = self.last(offsets[-1])
        for start in range(0, len(all_mz), _BLOCK):
            mz = all_mz[start : start + _BLOCK + 1]
            finite = np.isfinite(mz) & np.isfinite(all_intensity[start : start + _BLOCK + 1])
            if not finite.all():
                return int(np.searchsorted(offsets, start + finite.argmin(), side="right")) - 1
            falls = start + 1 + np.flatnonzero(mz[1:] < mz[:-1])
            owners = np.searchsorted(offsets, falls, side="right") - 1
            for scan in set(owners[offsets[owners] != falls].tolist()):
                span = slice(offsets[scan], offsets[scan + 1])
                order = np.argsort(all_mz[span], kind="stable")
                all_mz[span], all_intensity[span] = all_mz[span][order], all_intensity[span][order]
        return None

    def send(self, pipe: IO[bytes]) -> None:
        for values in self.arrays():
            pipe.write(values.data)

    def receive(self, pipe: Any, points: int) -> None:
        """Append what another buffer sends."""
        start, self._count = self._count, self._count + points
        if self._count > len(self._mz):
            self._resize(self._count)
        for values in self.arrays():
            if points and pipe.readinto(values[start:].data) != values[start:].nbytes:
                raise EOFError

    def _views(self) -> list[Array]:
        return [np.frombuffer(memory, dtype) for memory, dtype in zip(self._maps, _DTYPES, strict=True)]

    def _resize(self, points: int) -> None:
        """Pages that are never written cost nothing."""
        del self._mz, self._intensity
        for at, dtype in enumerate(_DTYPES):
            try:
                self._maps[at].resize(points * dtype.itemsize)
            except (SystemError, BufferError, AttributeError):  # a system without mremap
                larger = _new_map(points * dtype.itemsize)
                larger.write(self._maps[at])
                self._maps[at] = larger
            except OSError:
                raise MemoryError from None
        self._mz, self._intensity = self._views()


def _new_map(size: int) -> mmap.mmap:
    """With huge pages where the system has them: faulting in small ones takes a fifth of the time of reading."""
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
