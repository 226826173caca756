"""The ion series of a peptide's backbone, each as a difference from its b or y ion."""

from typing import NamedTuple

from mzwatch.chem.masses import WATER

AMMONIA = 17.0265491
HYDROGEN = 1.0078250
CARBON_MONOXIDE = 27.9949146
PHOSPHORIC_ACID = 97.9768957


class IonSeries(NamedTuple):
    n_terminal: bool
    offset_da: float
    """From the b ion of the same bond if N-terminal, else from its y ion."""


SERIES = {
    "b": IonSeries(True, 0.0),
    "y": IonSeries(False, 0.0),
    "a": IonSeries(True, -CARBON_MONOXIDE),
    "c": IonSeries(True, AMMONIA),
    "z": IonSeries(False, HYDROGEN - AMMONIA),
    "c-1": IonSeries(True, AMMONIA - HYDROGEN),
    "z+1": IonSeries(False, 2 * HYDROGEN - AMMONIA),
    "b-H2O": IonSeries(True, -WATER),
    "y-H2O": IonSeries(False, -WATER),
    "b-H3PO4": IonSeries(True, -PHOSPHORIC_ACID),
    "y-H3PO4": IonSeries(False, -PHOSPHORIC_ACID),
}
"""z is the radical z-dot of electron transfer; c-1 and z+1 have passed a hydrogen between them."""
