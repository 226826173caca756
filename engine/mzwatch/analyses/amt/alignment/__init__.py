"""From a run's time to NET, and from its measured to recalibrated masses."""
