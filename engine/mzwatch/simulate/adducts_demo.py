"""The demo's wide-SIM/MS2 instrument: a blank and two DNA digests with adducts and labelled standards."""

from dataclasses import replace
from pathlib import Path

from mzwatch.chem.masses import ISOTOPE_STEP, PROTON
from mzwatch.simulate.adducts import CHNO, DEOXYRIBOSE, WINDOWS, Design, Planted, simulate_run
from mzwatch.simulate.demo import DemoInstrument

_ADDUCTS = (
    # A name, the counts of C, H, N and O, the time, and the height in the treated digest.
    ("O6-POB-dG", (19, 22, 6, 5), 1.6, 9e4),
    ("dG-C8-IQ", (21, 21, 9, 4), 2.1, 4e5),
    ("dG-C8-MeIQx", (21, 22, 10, 4), 2.7, 2e5),
    ("dG-C8-AaC", (21, 20, 8, 4), 3.1, 6e4),
    ("HNE-dG", (19, 29, 5, 6), 3.6, 7e5),
    ("dG-C8-ABP", (22, 22, 6, 4), 4.3, 3e5),
)
_WINDOWS = WINDOWS[2:5]


def demo(folder: Path) -> DemoInstrument:
    folder.mkdir(parents=True, exist_ok=True)
    ions = [(float(CHNO @ atoms) + PROTON, rt, height) for _, atoms, rt, height in _ADDUCTS]
    standards = [
        Planted(mz + 10 * ISOTOPE_STEP, rt, 2.5e5, DEOXYRIBOSE + 5 * ISOTOPE_STEP) for mz, rt, _ in (ions[1], ions[5])
    ]
    files = []
    for seed, (name, dose, unknowns) in enumerate(
        (("blank", 0, 0), ("liver_low_dose", 0.2, 8), ("liver_high_dose", 1, 20))
    ):
        known = [Planted(mz, rt, height * dose) for mz, rt, height in ions if dose]
        design = Design(
            seed=seed,
            minutes=6,
            scan_s=0.3,
            windows=_WINDOWS,
            adducts=unknowns,
            chosen=[replace(one, rt_min=one.rt_min + 0.03 * seed, sigma_min=0.07) for one in known + standards],
            matrix=120,
            look_alikes=12,
            background_ions=20,
            noise_peaks=40,
        )
        files.append(folder / f"{name}.mzML")
        simulate_run(files[-1], design)

    tables = {
        "losses": ("nl_list.txt", ["Neutral Loss\tMZ", "dR\t-116.0474", "[13C]dR\t-121.0641"]),
        "scan_definition": (
            "scandef.txt",
            ["ScanType\tWindowStart\tWindowEnd\tAquisitionStart\tAcquisitionEnd"]
            + [
                f"WSIM\t{low:g}\t{high:g}\t{low:g}\t{high:g}\nNL\t100\t550\t{low:g}\t{high:g}" for low, high in _WINDOWS
            ],
        ),
        "known_adducts": (
            "known_adducts.tsv",
            ["Name\tExact.Mass"] + [f"{name}\t{CHNO @ atoms:.5f}" for name, atoms, _, _ in _ADDUCTS],
        ),
    }
    settings = {}
    for key, (name, lines) in tables.items():
        (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        settings[key] = str((folder / name).absolute())
    sheet = folder / "samples.csv"
    sheet.write_text(
        "run,sample_type\nblank,blank\nliver_low_dose,unknown\nliver_high_dose,unknown\n", encoding="utf-8"
    )
    pool = {
        "kind": "adducts",
        **settings,
        "name": "adducts-experiment",
        "pool": True,
        "sample_sheet": str(sheet.absolute()),
    }
    return DemoInstrument("fusion-adducts", ["*.mzML"], files, [{"kind": "adducts", **settings}, pool])
