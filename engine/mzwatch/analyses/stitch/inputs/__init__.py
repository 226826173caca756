"""The tables that stitch reads: ready peak lists and compounds."""
