"""Bounds on input, set well above real use. docs/input.md states them."""

MIB = 2**20

ARRAY_POINTS = 50_000_000
"""Points in one spectrum or chromatogram. A timsTOF frame has about one million."""

XML_RECORD_BYTES = 512 * MIB
"""One spectrum or chromatogram as XML text."""

XML_RECORD_MARKS = 1_000_000
"""Tags and attributes in one record or header. Each costs some 200 bytes; a spectrum has a few hundred."""

XML_DEPTH = 64
"""Nesting of XML elements. mzML needs 10."""

MGF_BLOCK_BYTES = 64 * MIB
"""One spectrum of an MGF file."""

LINE_BYTES = 1 * MIB
"""One line of a text file."""

TEXT_BYTES = 1024 * MIB
"""A table, FASTA, PEK or settings file, unpacked. These are held in memory whole."""

EXPANSION = 200
"""Unpacked over packed size, checked once EXPANSION_FREE_BYTES are out. Real files stay under 30."""

EXPANSION_FREE_BYTES = 64 * MIB

TABLE_COLUMNS = 2_000
