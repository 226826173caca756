"""A run as deisotoped peaks or as features, from spectra or from another program's files."""
