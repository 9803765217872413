"""How processes talk, and the log of what they said. See docs/reference/protocol.md."""
