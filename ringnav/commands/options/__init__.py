"""Each option, written once for all the commands that take it."""
