"""Signal processing that analyses share."""
