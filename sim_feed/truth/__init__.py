"""Where the satellites really are, and what the ground last knew of that."""
