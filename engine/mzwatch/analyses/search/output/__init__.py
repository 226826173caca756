"""The tables, plots and files of a search."""
