"""Files to systems, and results to files."""
