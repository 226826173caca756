"""Widgets, one to a file. None reads a file or the ledger on the UI thread."""
