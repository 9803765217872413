"""One file for each term of a range, with its parameters."""
