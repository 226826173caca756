"""Which results hold a peptide, protein, compound or m/z. It is a cache: deleted, it is made again from the results."""
