"""Light and heavy pairs of isotope labels, and their ratios."""
