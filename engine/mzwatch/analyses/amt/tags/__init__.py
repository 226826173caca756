"""Tag databases: read, filtered and modified, or built from search results."""
