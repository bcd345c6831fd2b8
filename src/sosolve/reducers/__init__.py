"""Small models from Gramian factors, states or samples. Nothing here is collective."""
