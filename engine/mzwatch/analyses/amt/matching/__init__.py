"""Features against tags: scores and q-values."""
