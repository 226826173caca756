"""Transition lists: reading them, grouping them into assays, and adding decoys."""
