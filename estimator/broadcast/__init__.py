"""From an estimate to a navigation message."""
