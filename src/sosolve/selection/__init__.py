"""The search for a reduced model, and the loop that confirms it."""
