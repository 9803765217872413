"""Messages against the truth, as a receiver meets them."""
