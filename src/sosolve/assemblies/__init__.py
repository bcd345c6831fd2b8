"""Parts joined at their ports into one model, and its check against the full parts."""
