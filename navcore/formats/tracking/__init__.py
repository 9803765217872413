"""Files of ranges, and of the stations that they name."""
