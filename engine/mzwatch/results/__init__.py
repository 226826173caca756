"""The Result, its folder on disk and its report."""
