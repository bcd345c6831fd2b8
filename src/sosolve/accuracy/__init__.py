"""Error measures, stability, and confirmation against the full matrices."""
