"""A user's ranges and stations, as `estimate`, `replay` and `residuals` all take them."""
