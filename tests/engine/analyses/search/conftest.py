from dataclasses import dataclass
from pathlib import Path

import pytest

from mzwatch import analyse
from mzwatch.simulate.search import invent_proteins, mgf_blocks, plant, write_fasta, write_mgf


@dataclass(frozen=True)
class Sample:
    proteins: list
    planted: list
    fasta: Path
    mgf: Path


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """600 spectra of the FASTA file's proteins, then 200 of others, all measured 4 ppm too heavy."""
    folder, proteins = tmp_path_factory.mktemp("sample"), invent_proteins(200)
    planted = plant(proteins, 600) + plant(invent_proteins(50, seed=9), 200)
    mgf = write_mgf(folder / "digest.mgf", mgf_blocks(planted, offset_ppm=4))
    return Sample(proteins, planted, write_fasta(folder / "proteins.fasta", proteins), mgf)


@pytest.fixture(scope="session")
def searched(sample, tmp_path_factory):
    """The sample's Result, and its folder."""
    out = tmp_path_factory.mktemp("searched") / "result"
    return analyse("search", sample.mgf, fasta=sample.fasta, out=out), out


@pytest.fixture
def search_planted(sample, tmp_path):
    """Search complete spectra of these peptides; gives the Result and its matches by index."""

    def search(planted, *, proteins=(), edit=str, **settings):
        fasta = write_fasta(tmp_path / "own.fasta", [*proteins, *sample.proteins[:30]])
        mgf = write_mgf(tmp_path / "own.mgf", map(edit, mgf_blocks(planted, seen=1)))
        result = analyse("search", mgf, **({"fasta": fasta} | settings))
        return result, result.tables["psms"].frame.set_index("index").sort_index()

    return search
