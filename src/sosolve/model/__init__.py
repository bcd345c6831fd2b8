"""The vocabulary: systems and their terms, ranges, signals, settings and results."""
