"""From the scans of the segments to one peak list."""
