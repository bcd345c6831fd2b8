"""The growing basis, and the projection of the full model onto it."""
