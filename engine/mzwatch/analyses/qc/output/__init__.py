"""From checked runs to metrics, tables, plots and mzQC."""
