"""The neutral losses that are searched, and their decoys."""
