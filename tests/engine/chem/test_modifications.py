import pytest
from pyteomics import mass, proforma

from mzwatch.chem import modifications
from mzwatch.chem.modifications import Modification
from mzwatch.chem.residues import RESIDUE_MASSES, peptide_mass


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, ("C", 57.02)) for text in ("C+57.02", "c + 57,02", "C:57.02", "C=+57.02", "C57.02")),
        ("STY+79.966331", ("STY", 79.966331)),
        ("-17.", ("", -17)),
        ("N-term+229.162932", ("", 229.162932, "nterm")),
        ("N+0.984", ("N", 0.984)),
        ("nterm Q-17.026549", ("Q", -17.026549, "nterm")),
        ("Acetyl (Protein N-term)", ("", 42.010565, "protein-nterm")),
        ("m+oxidation", ("M", 15.994915)),
    ],
)
def test_every_spelling_is_read_and_survives_being_written(text, expected):
    assert Modification.parse(text) == Modification.parse(str(Modification(*expected))) == Modification(*expected)


@pytest.mark.parametrize("text", ["", "57", "C", "C+big", "B+1", "C+57+1", "Oxidation"])
def test_what_is_no_modification_is_refused(text):
    with pytest.raises(ValueError, match="residues and a signed mass"):
        Modification.parse(text)


def test_residue_masses_are_those_of_pyteomics():
    assert peptide_mass("".join(RESIDUE_MASSES)) == pytest.approx(mass.fast_mass("".join(RESIDUE_MASSES)), abs=1e-5)


def test_proforma_is_read_by_pyteomics():
    text = modifications.proforma("PEMK", [(0, "+42.0106"), (3, "+15.9949"), (5, "-0.9840"), (None, "+100")])
    assert text == "[+100]?[+42.0106]-PEM[+15.9949]K-[-0.9840]"
    assert proforma.ProForma.parse(text).mass == pytest.approx(peptide_mass("PEMK") + 157.0215, abs=1e-4)
