"""wSIMCity's loss list, and the `losses` setting as a whole."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mzwatch.analyses.adducts.losses.definitions import MASS_RANGE, Loss, built_in, built_in_at, spelt_losses
from mzwatch.errors import ConfigError, InputError
from mzwatch.notices import warn
from mzwatch.readers.table import Column, read_table

_COLUMNS = (Column("Neutral Loss", "text", ("Loss", "Name", "Adduct")), Column("MZ", aliases=("Mass", "Delta")))
_ROUNDING_DA = 0.0005
_TYPING_DA = 0.05


def chosen_losses(entries: Sequence[str]) -> list[Loss]:
    """Each loss once, in the order given."""
    losses: list[Loss] = []
    for entry in entries:
        for loss in spelt_losses(entry) or read_loss_list(Path(entry)):
            if twin := next((other for other in losses if abs(other.mass - loss.mass) < _ROUNDING_DA), None):
                if twin.name != loss.name:
                    warn(f"The losses {twin.name} and {loss.name} have one mass, listed as {twin.name}.")
            elif any(other.name.lower() == loss.name.lower() for other in losses):
                raise ConfigError(f"two different losses are named '{loss.name}'", place="losses", remedy="Rename one.")
            else:
                losses.append(loss)
    return losses


def read_loss_list(path: Path) -> list[Loss]:
    """MZ is signed: negative for a loss. A built-in loss gets its formula's mass where the list's is near to that."""
    losses = []
    for line, name, change in read_table(path, _COLUMNS, "loss list").itertuples():
        if not MASS_RANGE[0] <= abs(change) <= MASS_RANGE[1]:
            problem = f"{change:g} is no loss between {MASS_RANGE[0]:g} and {MASS_RANGE[1]:g} Da"
            raise InputError(problem, path=path, place=f"line {line}, column 'MZ'", remedy="Correct the cell.")
        where = f"{path.name}, line {line}"
        known = built_in(name) or built_in_at(abs(change), _ROUNDING_DA)
        if known and abs(known.mass - abs(change)) <= _TYPING_DA:
            if abs(known.mass - abs(change)) > _ROUNDING_DA:
                warn(
                    f"{where}: the loss {name} is {known.mass:.5f} by its formula, not {abs(change)}. "
                    "The formula's mass was used."
                )
            if change > 0:
                warn(f"{where}: {name} has no minus sign, but was searched as the loss that it is.")
            losses.append(replace(known, name=name))
            continue
        if known:
            warn(
                f"{where}: the loss {name} is {known.mass:.5f} by its formula, not {abs(change)}. "
                "The list's mass was used, since it is too far off for a slip."
            )
        if change > 0:
            warn(f"{where}: {name} has no minus sign, so it was searched as a gain of mass.")
        losses.append(Loss(name, -change))
    return losses
