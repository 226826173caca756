"""What people decided about peaks, rows and standards. It is an input of an analysis, so it outlives any result."""
