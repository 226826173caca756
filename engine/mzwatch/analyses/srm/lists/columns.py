"""The columns of a transition list under their mMap names, with the headers that other programs give them."""

from typing import Literal

from mzwatch.readers.table import Column


def _optional(name: str, kind: Literal["text", "number", "integer", "flag"], aliases: str = "") -> Column:
    return Column(name, kind, tuple(aliases.split()), required=False)


COLUMNS = (
    Column("Q1", aliases=("PrecursorMz", "Q1 Mass", "Q1 Mass (Da)", "Precursor Ion", "Parent", "Precursor")),
    Column("Q3", aliases=("ProductMz", "FragmentMz", "Q3 Mass", "Q3 Mass (Da)", "Product Ion", "Product")),
    _optional("transition_group_id", "text", "group_id"),
    _optional("decoy", "flag", "IsDecoy PrecursorIsDecoy"),
    _optional("sequence", "text", "stripped_sequence PeptideSequence Peptide"),
    _optional(
        "modified_sequence",
        "text",
        "PeptideModifiedSequence ModifiedPeptideSequence FullUniModPeptideName FullPeptideName ModifiedPeptide",
    ),
    _optional("compound", "text", "CompoundName MoleculeName Molecule PrecursorName Analyte Metabolite Name"),
    _optional("adduct", "text", "PrecursorAdduct Adducts"),
    _optional("prec_z", "integer", "PrecursorCharge Charge"),
    _optional("frg_type", "text", "FragmentIonType FragmentType"),
    _optional("frg_nr", "integer", "FragmentIonOrdinal FragmentSeriesNumber FragmentNumber"),
    _optional("frg_z", "integer", "ProductCharge FragmentCharge"),
    _optional("fragment", "text", "FragmentIon Annotation ProductName"),
    _optional("CE", "number", "CollisionEnergy ExplicitCollisionEnergy CollisionEnergy(V) CE(volts) CE(V)"),
    _optional("protein_name", "text", "ProteinId Protein MoleculeListName"),
    _optional("relative_intensity", "number", "LibraryIntensity RelativeFragmentIntensity"),
    _optional("transition_name", "text", "TransitionId"),
    _optional("isotope", "text", "isotype IsotopeLabelType LabelType IsotopeLabel"),
    _optional(
        "Tr_recalibrated",
        "number",
        "ExplicitRetentionTime RetentionTime(min) RT(min) RetTime(min) AverageMeasuredRetentionTime "
        "PredictedRetentionTime RetentionTime RT Tr",
    ),
    _optional("iRT", "number", "NormalizedRetentionTime RetentionTimeCalculatorScore"),
    _optional("polarity", "text", "IonMode"),
    _optional("quantitative", "text", "QuantifyingTransition"),
    _optional("target_decoy_transition_group_id", "text"),
    _optional("decoy_algorithm", "text"),
)
