"""Matching in mass and time under a decoy FDR: amt's features to tags, and peaks to another run's peptides."""
