"""The method `dynamic`, and what only it uses."""
