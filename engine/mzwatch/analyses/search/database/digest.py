"""From protein sequences to distinct peptides and their decoys, in order of mass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mzwatch.analyses.search.database.digestion import Digestion
from mzwatch.arrays import Array, Bools, Floats, Ints, gather, offsets_of
from mzwatch.chem.enzymes import cleavage_sides
from mzwatch.chem.masses import WATER
from mzwatch.chem.residues import N_TERMINUS, RESIDUE_MASSES
from mzwatch.compute import kernel

N_TERM = ord(N_TERMINUS)
_I, _J, _L = b"IJL"


class Peptides(NamedTuple):
    """Peptide p is ``letters[offsets[p]:offsets[p + 1]]``. Peptides that differ only by I and L are one."""

    letters: Array
    offsets: Ints
    mass: Floats
    """Neutral, with fixed modifications; ascending."""
    decoy: Bools
    residue_mass: Floats
    """By ASCII code, with fixed modifications; 0 for what is no residue. At N_TERM, what the N-terminus carries."""
    origin: Ints
    """A decoy shares this number, and so its places in the proteins, with the target that it reverses."""
    place_offsets: Ints
    places: Ints
    """Origin o starts in `text` at each of ``places[place_offsets[o]:place_offsets[o + 1]]``."""
    text: Array
    """All proteins, with a "-" before and after each."""
    cuts: Bools
    """Whether a peptide may start at this position of `text`, or end before it."""
    protein_starts: Ints

    def sequence(self, peptide: int) -> str:
        return self.letters[self.offsets[peptide] : self.offsets[peptide + 1]].tobytes().decode()

    def places_of(self, peptide: int) -> Ints:
        origin = self.origin[peptide]
        return self.places[self.place_offsets[origin] : self.place_offsets[origin + 1]]

    def neighbours(self, peptide: int, place: int) -> tuple[str, str]:
        """The residues before and after the peptide at one of its places; "-" at a protein's end."""
        before, after = self.text[place - 1], self.text[place + self.offsets[peptide + 1] - self.offsets[peptide]]
        return chr(before).replace("*", "-"), chr(after).replace("*", "-")

    def proteins_of(self, peptide: int) -> list[int]:
        return sorted(set((self.protein_starts.searchsorted(self.places_of(peptide), "right") - 1).tolist()))


def digest(sequences: Sequence[str], digestion: Digestion) -> Peptides:
    """A decoy is its target reversed but for the last residue. One that equals any target is left out."""
    text = np.frombuffer("-".join(["", *sequences, ""]).encode(), np.uint8)
    residue_mass = _residue_masses(digestion)
    cuts = _cuts(text, digestion.enzyme)
    start, length = _pieces(cuts, digestion)
    mass, key, decoy_key = np.empty(len(start)), np.empty(len(start), np.uint64), np.empty(len(start), np.uint64)
    _weigh(text, start, length, residue_mass, mass, key, decoy_key)

    weighed = np.flatnonzero(mass > 0)
    by_key = weighed[np.argsort(key[weighed], kind="stable")]
    place_offsets = np.flatnonzero(np.r_[True, np.diff(key[by_key]) != 0, True][: len(by_key) + 1])
    first = by_key[place_offsets[:-1]]
    has_decoy = _absent(decoy_key[first], key[first]) & digestion.decoys

    # Chance decides whether a target or its decoy comes first, so that ties favour neither.
    origin = np.repeat(np.argsort(mass[first], kind="stable").astype(np.int32), 2)
    decoy = (key[first] >> np.uint64(63)).astype(bool)[origin]
    decoy[1::2] ^= True
    kept = ~decoy | has_decoy[origin]
    origin, decoy = origin[kept], decoy[kept]
    offsets = offsets_of(length[first][origin])
    letters = np.empty(offsets[-1], np.uint8)
    _spell(text, start[first][origin], offsets, decoy, letters)
    protein_starts = offsets_of(np.array([len(sequence) + 1 for sequence in sequences], np.int64)) + 1
    found = (origin, place_offsets, start[by_key], text, cuts, protein_starts)
    return Peptides(letters, offsets, mass[first][origin], decoy, residue_mass, *found)


def missed_cleavages(peptides: Peptides, chosen: Ints) -> Ints:
    """Uncut sites inside each peptide. A decoy has as many as its target."""
    start = peptides.places[peptides.place_offsets[peptides.origin[chosen]]]
    length = peptides.offsets[chosen + 1] - peptides.offsets[chosen]
    inside, offsets = gather(np.column_stack([start + 1, start + length]).ravel(), 2 * np.arange(len(chosen)))
    return np.diff(offsets_of(peptides.cuts[inside])[offsets])


def _residue_masses(digestion: Digestion) -> Floats:
    masses = np.zeros(128)
    for letter, mass in (*RESIDUE_MASSES.items(), *digestion.fixed):
        masses[ord(letter)] += mass
    return masses


def _cuts(text: Array, enzyme: str) -> Bools:
    before, after, end = (np.isin(np.arange(128), list(side.encode())) for side in (*cleavage_sides(enzyme), "-*"))
    return np.append(True, (before[text[:-1]] & after[text[1:]]) | end[text[:-1]] | end[text[1:]])


def _pieces(cuts: Bools, digestion: Digestion) -> tuple[Ints, Ints]:
    """Start and length of every stretch between cuts that is long enough and short enough, in the text's order."""
    sites = np.flatnonzero(cuts).astype(np.int32)
    lengths = np.zeros((len(sites), digestion.missed_cleavages + 1), np.int32)
    for missed in range(digestion.missed_cleavages + 1):
        lengths[: -missed - 1, missed] = sites[missed + 1 :] - sites[: -missed - 1]
    fits = (lengths >= digestion.min_length) & (lengths <= digestion.max_length)
    return sites[np.nonzero(fits)[0]], lengths[fits]


def _absent(keys: Array, known: Array) -> Bools:
    """Which keys are not among the sorted known ones. Sorting the keys first keeps the look-ups in the cache."""
    order = np.argsort(keys)
    absent = np.empty(len(keys), bool)
    absent[order] = known[np.minimum(known.searchsorted(keys[order]), len(known) - 1)] != keys[order]
    return absent


@kernel
def _mixed(key: np.uint64, letter: int) -> np.uint64:
    key = (key ^ np.uint64(_L if letter in (_I, _J) else letter)) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(29))


@kernel
def _weigh(
    text: Array, start: Ints, length: Ints, residue_mass: Floats, mass: Floats, key: Array, decoy_key: Array
) -> None:
    """Each piece's mass, 0 if a letter has none, and 64-bit hashes of it and of its decoy."""
    for piece in range(len(start)):
        first, last = start[piece], start[piece] + length[piece] - 1
        total, lightest = WATER + residue_mass[N_TERM], 1.0
        forward = backward = np.uint64(1)
        for at in range(first, last + 1):
            total += residue_mass[text[at]]
            lightest = min(lightest, residue_mass[text[at]])
            forward = _mixed(forward, text[at])
            backward = _mixed(backward, text[last if at == last else first + last - 1 - at])
        mass[piece], key[piece], decoy_key[piece] = total if lightest > 0 else 0.0, forward, backward


@kernel
def _spell(text: Array, start: Ints, offsets: Ints, decoy: Bools, letters: Array) -> None:
    for peptide in range(len(start)):
        last = offsets[peptide + 1] - offsets[peptide] - 1
        for at in range(last + 1):
            source = last - 1 - at if decoy[peptide] and at < last else at
            letters[offsets[peptide] + at] = text[start[peptide] + source]
