"""A run as real processes: starting, supervising and following them."""
