"""The proteins of a search with their peptides and fragment index, built once and then mapped from the cache."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mzwatch.analyses.search.database.cache import Bundle, cached
from mzwatch.analyses.search.database.digest import Peptides, digest
from mzwatch.analyses.search.database.digestion import Digestion
from mzwatch.analyses.search.database.index import BIN_WIDTH, BLOCK, Index, build_index
from mzwatch.analysis import Progress
from mzwatch.errors import InputError, PassingError
from mzwatch.readers.fasta import Protein, read_fasta
from mzwatch.readers.members import checksum

DECOY_PREFIX = "rev_"
_LAYOUT = 2
"""Raise it with any change to what is built, so that no older cache is used."""
_MOST_RESIDUES = 2**31 - 2**24


@dataclass(frozen=True)
class Database:
    peptides: Peptides
    index: Index
    accessions: list[str]
    descriptions: list[str]
    first_contaminant: int
    """Proteins from this number on come from the contaminant files."""
    warnings: list[str]

    def accession(self, protein: int, decoy: bool) -> str:
        return DECOY_PREFIX * decoy + self.accessions[protein]


def load_database(
    fasta: Sequence[Path], contaminants: Sequence[Path], digestion: Digestion, progress: Progress
) -> Database:
    def identity() -> str:
        contents = [[checksum(path) for path in paths] for paths in (fasta, contaminants)]
        return hashlib.sha256(repr((_LAYOUT, BLOCK, BIN_WIDTH, contents, digestion)).encode()).hexdigest()[:32]

    def build() -> Bundle:
        bundle = _build(fasta, contaminants, digestion, progress)
        if identity() != key:
            raise PassingError("it changed while it was read", path=fasta[0], remedy="Try again once it is finished.")
        return bundle

    progress(0.0, "opening the fragment index")
    key = identity()
    (arrays, facts), warnings = cached(key, build)
    names = [path.name for path in (*fasta, *contaminants)]
    return Database(
        Peptides(*(arrays[name] for name in Peptides._fields)),
        Index(*(arrays[name] for name in Index._fields)),
        facts["accessions"],
        facts["descriptions"],
        facts["first_contaminant"],
        [f"{names[file]}: {note}" for file, note in facts["notes"]] + warnings,
    )


def _build(fasta: Sequence[Path], contaminants: Sequence[Path], digestion: Digestion, progress: Progress) -> Bundle:
    progress(0.05, "reading the proteins")
    files = [_targets(path, may_be_empty=at >= len(fasta)) for at, path in enumerate((*fasta, *contaminants))]
    proteins = [protein for targets, _ in files for protein in targets]
    if sum(len(protein.sequence) + 1 for protein in proteins) > _MOST_RESIDUES:
        raise InputError("the proteins have more than 2 billion residues", path=fasta[0], remedy="Search fewer.")
    progress(0.2, "digesting the proteins")
    peptides = digest([protein.sequence for protein in proteins], digestion)
    if not len(peptides.mass):
        problem = f"no protein gives a peptide of {digestion.min_length} to {digestion.max_length} residues"
        raise InputError(problem, path=fasta[0], remedy="Check the file, the enzyme and the lengths.")
    progress(0.5, "building the fragment index")
    index = build_index(peptides, digestion.every_ion)
    facts = {
        "accessions": [protein.accession.replace(";", ",") for protein in proteins],
        "descriptions": [protein.description or protein.name for protein in proteins],
        "first_contaminant": sum(len(targets) for targets, _ in files[: len(fasta)]),
        "notes": [(file, note) for file, (_, notes) in enumerate(files) for note in notes],
    }
    return peptides._asdict() | index._asdict(), facts


def _targets(path: Path, *, may_be_empty: bool) -> tuple[list[Protein], list[str]]:
    """The proteins to search, and what the user should know about the file."""
    entries = read_fasta(path)
    named = [protein for protein in entries if not protein.is_decoy]
    targets = [protein for protein in named if protein.sequence]
    if not targets and not may_be_empty:
        problem = "it holds only decoys" if entries and not named else "it holds no proteins"
        raise InputError(problem, path=path, remedy="Name a FASTA file with the sample's protein sequences.")
    sample = "".join(protein.sequence[:1000] for protein in targets[:1000])
    if len(sample) >= 50 and sum(map(sample.count, "ACGTUN")) > 0.95 * len(sample):
        raise InputError("it holds nucleotides, not proteins", path=path, remedy="Translate it, or name a proteome.")
    odd = sum(bool(re.search("[BXZ]", protein.sequence)) for protein in targets)
    counts = {
        "are decoys and were left out; the search makes its own.": len(entries) - len(named),
        "have no sequence and were left out.": len(named) - len(targets),
        "hold B, X or Z, which have no single mass; the peptides with these letters were left out.": odd,
    }
    return targets, [f"{count:,} of {len(entries):,} entries {what}" for what, count in counts.items() if count]
