"""Watches folders, keeps the ledger and runs jobs."""
