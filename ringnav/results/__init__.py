"""What a run leaves: its folder, its summary, and their text for a terminal."""
