"""From scans to pairs of a precursor and a product that differ by a loss."""
