"""Statistics that analyses share."""
