"""MS1 areas of identified peptides, and their transfer between aligned runs."""
