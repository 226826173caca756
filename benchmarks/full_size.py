"""An ordinary two-hour DDA run, built from the four hek293_velos slices: `python -m benchmarks.full_size FILE`."""

import gzip
import re
import sys
from itertools import cycle
from pathlib import Path

from benchmarks.harness import DATA

SCANS = 110_000
MINUTES = 120
_SPECTRUM = re.compile(rb"<spectrum .*?</spectrum>", re.DOTALL)
_NUMBER = re.compile(rb'(controllerNumber=1 scan=)(\d+)"')
_TIME = re.compile(rb'(accession="MS:1000016" value=")[^"]*')


def full_size_run(path: Path, scans: int = SCANS) -> Path:
    """The slices follow each other again and again, with advancing scan numbers and times: 1.2 GB. A file that is
    there is kept."""
    if path.exists():
        return path
    texts = [gzip.decompress(file.read_bytes()) for file in sorted((DATA / "search").glob("hek293_velos_?.mzML.gz"))]
    slices = cycle([_SPECTRUM.findall(text) for text in texts])
    head = texts[0][: texts[0].index(b"<spectrum ")]
    partial, done = path.with_name(f".{path.name}"), 0
    with partial.open("wb") as file:
        file.write(re.sub(rb'<spectrumList count="\d+"', b'<spectrumList count="%d"' % scans, head))
        while done < scans:
            spectra = next(slices)[: scans - done]
            file.writelines(_moved(spectrum, done, at) for at, spectrum in enumerate(spectra))
            done += len(spectra)
        file.write(b"</spectrumList>\n</run>\n</mzML>\n")
    return partial.rename(path)


def _moved(spectrum: bytes, before: int, at: int) -> bytes:
    markup, mark, arrays = spectrum.partition(b"<binaryDataArrayList")
    markup = _NUMBER.sub(lambda found: b'%s%d"' % (found[1], before + int(found[2])), markup)
    markup = re.sub(rb' index="\d+"', b' index="%d"' % (before + at), markup, count=1)
    markup = _TIME.sub(rb"\g<1>%.6f" % ((before + at) * MINUTES / SCANS), markup)
    return markup + mark + arrays + b"\n      "


if __name__ == "__main__":
    full_size_run(Path(sys.argv[1]))
