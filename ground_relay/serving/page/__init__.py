"""The live page's files. The reports share its theme, its charts and plotly's script."""

from importlib.util import find_spec
from pathlib import Path

from navcore.errors import RingnavError

FILES = Path(__file__).parent


def plotly_script() -> Path:
    """The JavaScript in plotly's Python package, found without importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise RingnavError("plotly is not installed, and the plots need its JavaScript")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
