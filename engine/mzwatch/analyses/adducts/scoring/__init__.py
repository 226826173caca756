"""From pairs to candidates with q-values."""
