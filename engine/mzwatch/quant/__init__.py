"""From quantities to a study's answer: sample sheets, filters, normalisation, drift, calibration and comparisons."""
