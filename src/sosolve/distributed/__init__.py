"""The full model, spread over the ranks: its products, solves and definiteness."""
