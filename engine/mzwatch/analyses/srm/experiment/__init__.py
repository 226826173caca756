"""From each run's candidate peak groups to one choice for each analyte and run."""
