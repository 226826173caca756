"""One analyte in all of a result's runs, and its review."""
