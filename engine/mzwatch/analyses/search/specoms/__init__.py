"""SpecOMS's method and its files."""
