"""LC-MS features, by single linkage of deisotoped peaks."""
