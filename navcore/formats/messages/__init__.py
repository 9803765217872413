"""Files of navigation messages."""
