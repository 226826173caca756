"""Input past each real limit, read by a process whose memory is capped well below what the input would take."""

import base64
import gzip
import re
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest

from mzwatch.simulate.mzml import Spectrum, write_mzml

CAPPED = """
import pathlib, resource, sys
import psutil
from mzwatch import InputError, read_run
from mzwatch.readers import mgf, mzml, xlsx
from mzwatch.readers.table import Column, read_table

path = pathlib.Path(sys.argv[1])
resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 400 * 2**20,) * 2)
try:
    read_table(path, [Column("mz")], "list") if path.name.startswith("table") else read_run(path)
except InputError as error:
    print(error)
"""
MIB = 2**20


def packed(head, filler, mebibytes=1024):
    return gzip.compress(head) + gzip.compress(filler * (MIB // len(filler))) * mebibytes


def mzml(path):
    return write_mzml(path, [Spectrum(np.ones(3), np.ones(3), 1.0)]).read_bytes()


def entities(path):
    laughs = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(10))
    return f'<!DOCTYPE mzML [<!ENTITY e0 "ha">{laughs}]><mzML>&e10;</mzML>'.encode()


def swollen_array(path):
    packer = zlib.compressobj(1)
    array = b"".join(packer.compress(bytes(MIB)) for _ in range(512)) + packer.flush()
    before, _, rest = mzml(path).partition(b"<binary>")
    return before + b"<binary>" + base64.b64encode(array) + rest[rest.index(b"</binary>") :]


def swollen_workbook(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(512):
            part.write(b" " * MIB)
    return path.read_bytes()


CASES = {
    "entities.mzML": (entities, "entities"),
    "nested.mzML": (lambda path: b"<mzML>" + b"<a>" * 5_000_000, "nested deeper"),
    "declared.mzML": (lambda path: mzml(path).replace(b'Length="3"', b'Length="4000000000"'), "50,000,000"),
    "array.mzML": (swollen_array, "more values than are declared"),
    "spaces.mzML.gz": (lambda path: packed(b"<mzML>", b" "), "200 times"),
    "elements.mzML.gz": (lambda path: packed(b"<mzML>", b"<a/>"), "limit"),
    "attributes.mzXML.gz": (lambda path: packed(b"<mzXML>", b'<a b="c" d="e"/>'), "limit"),
    "line.mgf.gz": (lambda path: packed(b"BEGIN IONS\n", b"1"), "longer than the limit"),
    "peaks.mgf.gz": (lambda path: packed(b"BEGIN IONS\n", b"100 1\n"), "limit|200 times"),
    "table.csv.gz": (lambda path: packed(b"mz\n", b"1\n"), "200 times"),
    "table.csv": (lambda path: b"mz" + b",a" * 100_000 + b"\n1\n", "2,?000"),
    "table.xlsx": (swollen_workbook, "200 times|limit"),
}


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused_within_a_memory_cap(tmp_path, name):
    make, cause = CASES[name]
    (tmp_path / name).write_bytes(make(tmp_path / name))
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path / name], capture_output=True, text=True, check=False)
    assert name in done.stdout, done.stderr
    assert re.search(cause, done.stdout)
