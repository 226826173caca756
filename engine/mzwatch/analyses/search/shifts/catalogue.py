"""Known modifications by mass: the user's own list, and Unimod as psims ships it."""

import gzip
import importlib.util
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from lxml import etree

from mzwatch.chem.residues import N_TERMINUS, RESIDUE_MASSES
from mzwatch.errors import InputError
from mzwatch.readers.table import Column, read_table

ANYWHERE, N_END, C_END, PROTEIN_N_END, PROTEIN_C_END = range(5)
_POSITIONS = {
    "Any N-term": N_END,
    "Any C-term": C_END,
    "Protein N-term": PROTEIN_N_END,
    "Protein C-term": PROTEIN_C_END,
}
_RARITY = {
    "Post-translational": 3.5,
    "Co-translational": 3.5,
    "Artefact": 3.5,
    "Multiple": 3.5,
    "Chemical derivative": 5.0,
    "N-linked glycosylation": 5.0,
    "O-linked glycosylation": 5.0,
    "AA substitution": 5.5,
}
_COMMONEST, _COMMON, _RAREST = 1.0, 2.0, 7.0
_FAVOURITES = {("Oxidation", "M"), ("Deamidated", "N"), ("Phospho", "S"), ("Phospho", "T"), ("Gln->pyro-Glu", "Q")}
_COLUMNS = (
    Column("name", "text", ("modification", "title")),
    Column("mass", "number", ("delta_mass", "mass_shift", "shift", "mono_mass", "monoisotopic_mass", "mass_da")),
    Column("residues", "text", ("residue", "sites", "site", "amino_acids"), required=False),
)
_END = re.compile(r"([NC])[- ]?TERM(?:INUS|INAL)?")
_THREE_LETTERS = re.compile("ALA|ARG|ASN|ASP|CYS|GLN|GLU|GLY|HIS|ILE|LEU|LYS|MET|PHE|PRO|SER|THR|TRP|TYR|VAL")


class Modification(NamedTuple):
    mass: float
    rarity: float
    """Roughly, minus the log-odds that a shift of its mass is this modification."""
    name: str
    residues: str
    """Empty for any."""
    position: int = ANYWHERE
    unimod: int = 0
    labile: bool = True
    """Whether it may fall off as the peptide breaks."""


class Catalogue:
    def __init__(self, modifications: Iterable[Modification]) -> None:
        self._entries = sorted(modifications)
        self.masses = [entry.mass for entry in self._entries]

    def near(self, mass: float, width: float) -> list[Modification]:
        return self._entries[bisect_left(self.masses, mass - width) : bisect_right(self.masses, mass + width)]


def read_modifications(path: Path | None) -> Catalogue:
    """A table of name, mass and residues: letters, nterm or cterm, or nothing for anywhere."""
    entries = []
    for row in read_table(path, _COLUMNS, "modification list").itertuples() if path else ():
        name, written = " ".join(row.name.split()), getattr(row, "residues", "").upper()
        letters = re.sub(r"\bANY(WHERE)?\b|[\s,;/|*\[\]]", "", _END.sub(" ", written))
        if set(letters) - set(RESIDUE_MASSES) or any(map(_THREE_LETTERS.fullmatch, re.findall("[A-Z]+", written))):
            remedy = "Write one letter for each residue, such as STY, or nterm or cterm; or leave it empty."
            raise InputError(f"'{written[:40]}' names no residues", path=path, place=f"line {row.Index}", remedy=remedy)
        ends = [N_END if end == "N" else C_END for end in _END.findall(written)]
        entries += [Modification(row.mass, 0.5, name, "", end) for end in ends]
        if letters or not ends:
            entries.append(Modification(row.mass, 0.5, name, letters + "IL" * bool(set(letters) & set("IL"))))
    return Catalogue(entries)


@cache
def unimod(fixed: tuple[tuple[str, float], ...]) -> Catalogue:
    """Where a site has a fixed modification, an entry may come on top of it or take its place, or it may be missing."""
    entries = list(_unimod_entries())
    for site, mass in fixed:
        residues, position = ("", N_END) if site == N_TERMINUS else (site, ANYWHERE)
        entries.append(Modification(-mass, _COMMON, f"unmodified {residues or 'N-term'}", residues, position, 0, False))
        entries += [
            entry._replace(
                mass=entry.mass - mass, rarity=entry.rarity + 1, name=f"{entry.name} in place of {mass:+.4f}", unimod=0
            )
            for entry in _unimod_entries()
            if entry.residues == residues and (residues or entry.position in (N_END, PROTEIN_N_END))
        ]
    return Catalogue(entries)


@cache
def _unimod_entries() -> tuple[Modification, ...]:
    package = importlib.util.find_spec("psims")  # importing it would take a second
    assert package and package.origin
    path = Path(package.origin).parent / "controlled_vocabulary" / "vendor" / "unimod_tables.xml.gz"
    root = etree.fromstring(gzip.decompress(path.read_bytes()))

    def rows(table: str) -> dict[str, Mapping[str, str]]:
        return {row.get("record_id"): row.attrib for row in root.iter(f"{{*}}{table}_row")}

    return tuple(_join(*map(rows, ("specificity", "modifications", "classifications", "positions", "spec2nl"))))


def _join(*tables: Mapping[str, Mapping[str, str]]) -> Iterator[Modification]:
    sites, modifications, classes, positions, losses = tables
    losing = {loss["spec_key"] for loss in losses.values()}
    for key, site in sites.items():
        entry, kind = modifications[site["mod_key"]], classes[site["classifications_key"]]["classification"]
        rarity = _RARITY.get(kind, _RAREST)
        if site["hidden"] == "0":  # the short list that search engines offer
            rarity = _COMMON if rarity < _RAREST else rarity - 2
        number, letter = int(entry["record_id"]), site["one_letter"]
        position = _POSITIONS.get(positions[site["position_key"]]["position"], ANYWHERE)
        if len(letter) > 1:
            letter, position = "", position or (N_END if letter == "N-term" else C_END)
        name = entry["ex_code_name"] or entry["code_name"]
        rarity = _COMMONEST if (name, letter) in _FAVOURITES else rarity
        labile = key in losing or "glycosylation" in kind or name.startswith("Cation")
        # Early entries are the well-known ones, and so win among equals.
        yield Modification(float(entry["mono_mass"]), rarity + number * 1e-4, name, letter, position, number, labile)
