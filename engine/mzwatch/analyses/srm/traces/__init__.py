"""From a run to a trace for each listed transition."""
