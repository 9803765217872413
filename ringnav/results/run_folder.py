"""The folder that `run`, `estimate` and `replay` leave, and its versioned summary.json."""

import json
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.formats.files.text import FilePath, read_text
from ringnav.results.endpoints import ENDPOINTS, read_endpoints
from ringnav.scoring.sources import EPHEMERIS, LOG, TRUTH

SUMMARY = "summary.json"
REPORT = "report.html"
RESULTS = (EPHEMERIS, SUMMARY, LOG, REPORT, TRUTH, ENDPOINTS, "junit.xml")

SUMMARY_FORMAT = "ringnav summary"
SUMMARY_VERSION = 1
_MAX_JSON_BYTES = 64 << 20


def prepare(
    out: FilePath | None, force: bool = False, *, also: Iterable[str] = (), inputs: Iterable[FilePath] = ()
) -> Path:
    """A folder without results: `out`, or else the first free one of runs/001, runs/002 and so on.

    `force` removes an earlier run's `RESULTS` and the files and folders named in `also`, and nothing else.
    It never removes one of this run's `inputs`.
    """
    if out is None:
        Path("runs").mkdir(exist_ok=True)
        for number in count(1):
            try:
                (folder := Path("runs", f"{number:03d}")).mkdir()
            except FileExistsError:
                continue
            return folder
    assert out is not None
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise RingnavError(f"{folder} is a file, and a run needs a folder")
    if read_endpoints(folder):
        raise RingnavError(f"a run is going in {folder}: choose another --out")
    earlier = [path for name in (*RESULTS, *also) if (path := folder / name).exists()]
    for source in map(Path, inputs):
        if source.exists() and any(path.samefile(source) for path in earlier):
            raise RingnavError(f"{source} is an input and would be overwritten: choose another --out")
    if earlier and not force:
        raise RingnavError(f"{folder} already holds {earlier[0].name}: choose another --out, or add --force")
    for path in earlier:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def storable(value: Any) -> Any:
    """With "?" for each byte of a file's name that is not UTF-8, which the log and JSON cannot hold."""
    return json.loads(json.dumps(value, ensure_ascii=False).encode(errors="replace"))


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_lines(folder / SUMMARY, [json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False), "\n"])


def read_summary(folder: FilePath) -> dict[str, Any]:
    return read_versioned(Path(folder, SUMMARY), SUMMARY_FORMAT, SUMMARY_VERSION)


def read_versioned(path: Path, name: str, version: int) -> dict[str, Any]:
    """A JSON file of ours whose format is `name`, in `version` or an earlier one."""
    kind = name.removeprefix("ringnav ")
    try:
        content = json.loads(read_text(path, _MAX_JSON_BYTES))
    except json.JSONDecodeError as error:
        raise RingnavError(f"{path} line {error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise RingnavError(
            f"{path} is not a {kind}: it is nested too deeply or has too long a number"
        ) from None
    if not isinstance(content, dict) or content.get("format") != name:
        raise RingnavError(f"{path} is not a {kind} that ringnav wrote")
    if content.get("version") not in range(1, version + 1):
        raise RingnavError(
            f"{path} has format version {content.get('version')!r}, and this ringnav reads up to"
            f" {version}: install a newer one"
        )
    return content
