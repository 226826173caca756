"""Evidence on disk: compressed in blocks of rows, so that it is small and any one row is read at once."""

import json
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mzwatch.arrays import Array, gather, offsets_of
from mzwatch.compute import in_threads
from mzwatch.errors import InputError
from mzwatch.results.evidence import Evidence

_BLOCK_POINTS = 100_000
_SERIES_PARTS = {"row": "<i8", "style": "<i4", "length": "<i8"}
_POINT_PARTS = {"x": "<u8", "y": "<f4", "label": "<i4"}
"""x is the difference between the bit patterns of neighbouring float64 values: exact, and small where they ascend."""
_X_BITS_DROPPED, _Y_BITS_DROPPED = 29, 15


def write_evidence(evidence: Evidence, home: Path) -> None:
    """``blocks.zst`` holds one Zstandard frame for each block, and ``legend.json`` where each begins."""
    arrays = evidence.arrays()
    rows, before = arrays["row"], offsets_of(arrays["length"])[:-1]
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))  # a row's series stay together
    cuts = [*firsts[np.diff(before[firsts] // _BLOCK_POINTS, prepend=-1) > 0].tolist(), len(rows)]
    spans = [slice(first, stop) for first, stop in pairwise(cuts)]
    frames = in_threads(partial(_compressed, arrays, evidence.coarse), spans)
    blocks = [
        [int(rows[span.start]), span.stop - span.start, int(arrays["length"][span].sum()), len(frame)]
        for span, frame in zip(spans, frames, strict=True)
    ]
    home.mkdir()
    with (home / "blocks.zst").open("wb") as file:
        file.writelines(frames)
    (home / "legend.json").write_text(json.dumps(evidence.legend() | {"blocks": blocks}), encoding="utf-8")


def read_evidence(home: Path) -> Evidence:
    legend = json.loads((home / "legend.json").read_text(encoding="utf-8"))
    if "blocks" not in legend:  # format 1 has a plain array for each part
        parts = (*_SERIES_PARTS, "start", *_POINT_PARTS)
        return Evidence.restore(legend, {part: np.load(home / f"{part}.npy", mmap_mode="r") for part in parts})
    evidence = _StoredEvidence.restore(legend, None)
    evidence.open(home / "blocks.zst", legend["blocks"])
    return evidence


class _StoredEvidence(Evidence):
    def open(self, path: Path, blocks: list[list[int]]) -> None:
        """A block is its first row, and its numbers of series, points and bytes."""
        self._path, self._blocks = path, np.array(blocks, np.int64).reshape(-1, 4)
        self._offsets = offsets_of(self._blocks[:, 3])
        self._block = lru_cache(4)(self._read_block)
        if path.stat().st_size != self._offsets[-1]:
            raise ValueError(f"{path.name} has {path.stat().st_size} of its {self._offsets[-1]} bytes")

    def arrays(self) -> dict[str, Array]:
        if self._packed is None:
            for block in map(self._read_block, range(len(self._blocks))):
                for name, parts in self._parts.items():
                    parts.append(block[name])
            self._blocks = self._blocks[:0]
        return super().arrays()

    def _arrays_around(self, row: int) -> dict[str, Array]:
        if not len(self._blocks):
            return self.arrays()
        return self._block(max(int(np.searchsorted(self._blocks[:, 0], row, "right")) - 1, 0))

    def _read_block(self, at: int) -> dict[str, Array]:
        import zstandard

        _, series, points, size = self._blocks[at].tolist()
        try:
            with self._path.open("rb") as file:
                file.seek(self._offsets[at])
                data = np.frombuffer(zstandard.decompress(file.read(size)), np.uint8)
        except (OSError, zstandard.ZstdError) as error:
            remedy = "Restore it from a backup, or process the run again."
            raise InputError(f"it is damaged or gone ({error})", path=self._path, remedy=remedy) from None
        block: dict[str, Any] = {}
        for name, dtype in (_SERIES_PARTS | _POINT_PARTS).items():
            width, count = np.dtype(dtype).itemsize, series if name in _SERIES_PARTS else points
            planes, data = data[: width * count].reshape(width, count), data[width * count :]
            block[name] = np.ascontiguousarray(planes.T).view(dtype).ravel()
        return block | {"x": block["x"].cumsum().view(np.float64), "start": offsets_of(block["length"])[:-1]}


def _compressed(arrays: dict[str, Array], coarse: bool, span: slice) -> bytes:
    """Each part's bytes are grouped by their place in the number, since the high ones are nearly all alike."""
    import zstandard

    block = {name: arrays[name][span] for name in _SERIES_PARTS}
    bounds = np.column_stack([arrays["start"][span], arrays["start"][span] + block["length"]]).ravel()
    points, _ = gather(bounds, np.arange(0, len(bounds), 2))
    x, y = arrays["x"][points].view(np.uint64), arrays["y"][points].view(np.uint32)
    if coarse:
        x, y = _rounded(x, _X_BITS_DROPPED), _rounded(y, _Y_BITS_DROPPED)
    labels = arrays["label"][points] if len(arrays["label"]) else np.zeros(len(points))
    block |= {"x": np.diff(x, prepend=np.uint64(0)), "y": y.view(np.float32), "label": labels}
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    planes = [
        np.ascontiguousarray(block[name], dtype).view(np.uint8).reshape(-1, np.dtype(dtype).itemsize).T.tobytes()
        for name, dtype in (_SERIES_PARTS | _POINT_PARTS).items()
    ]
    return packer.compress(b"".join(planes))


def _rounded(bits: Array, dropped: int) -> Array:
    """Floats, as their bit patterns, to the nearest that ends in so many zeros."""
    shift = bits.dtype.type(dropped)
    rounded: Array = (bits + bits.dtype.type(1 << (dropped - 1))) >> shift << shift
    return rounded
