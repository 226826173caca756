"""All that a release offered is still offered. The lists beside this file are what surface.py printed for it."""

from pathlib import Path

import pytest

from tests.stored import surface

RELEASED = {line for path in Path(__file__).parent.glob("surface_*.txt") for line in path.read_text().splitlines()}


def case_of(line):
    return max((case for case in surface.CASES if line.startswith(f"{case} ")), key=len, default=None)


def test_released_names_flags_and_keys_remain():
    released = {line for line in RELEASED if case_of(line) is None}
    assert released
    assert sorted(released - set(surface.interface())) == []


@pytest.mark.parametrize("case", surface.CASES)
def test_released_files_columns_metrics_and_plots_remain(case, tmp_path):
    released = {line for line in RELEASED if case_of(line) == case}
    assert released
    assert sorted(released - set(surface.results(case, tmp_path))) == []
