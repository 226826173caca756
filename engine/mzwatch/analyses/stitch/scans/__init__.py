"""Which scans make up each segment, which of them to trust, and their normalisation."""
