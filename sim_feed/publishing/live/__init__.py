"""Ranges that come as lines of CSV while the run is going, as a source for the feed."""
