"""From the record to its users: the stream, the caster and the web."""
