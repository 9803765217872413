"""The one exception that users are meant to see."""


class RingnavError(Exception):
    """Bad input or an unusable setting. The text is one line, and names the cause and the place."""
