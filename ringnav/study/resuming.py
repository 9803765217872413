"""What lets a study go on where it stopped: a key for each run, and the folder's journal of those done."""

import functools
import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from estimator.methods.custom.loading import source_digest
from navcore import __version__
from navcore.errors import RingnavError
from navcore.formats.files.text import read_bytes
from ringnav.results import run_folder
from ringnav.scenario.choices import BUILT_IN
from ringnav.scenario.model import Scenario
from ringnav.study.journal import Journal

JOURNAL = "journal.jsonl"
_KEY_VERSION = "0.1.0"  # the release that last changed what a key digests, so that later ones can resume


class Keys:
    """Digests of all that decides a run's result. Files count by their content, so a folder can move."""

    def __init__(self) -> None:
        self._contents: dict[Path, bytes] = {}
        self._source = functools.cache(source_digest)

    def of(self, scenario: Scenario, detail: object) -> str:
        """`detail` is whatever else the result depends on."""
        chosen = dict(scenario.estimator)
        files = {key: chosen[key] for key, word in BUILT_IN.items() if chosen[key] not in (None, "", word)}
        paths: dict[str, Any] = {
            "name": True,
            "initial": True,
            "constellation": {"orbits"},
            "estimator": set(files),
            "links": {"plan"} if scenario.links.plan_file else set(),
            "network": {"contacts"} if scenario.network.plan_file else set(),
        }
        settings = scenario.model_dump_json(exclude=paths)
        digest = hashlib.sha256(f"{_KEY_VERSION} {detail} {settings}".encode())
        for path in scenario.constellation.orbits:
            digest.update(self._content(path))
        plans = {"plan": scenario.links.plan_file, "contacts": scenario.network.plan_file}
        for key, given in (files | {"initial": scenario.initial} | plans).items():
            if given:
                digest.update(key.encode() + self._content(Path(given)))
        digest.update(self._source(scenario.estimator.method))
        return digest.hexdigest()[:24]

    def _content(self, path: Path) -> bytes:
        if path not in self._contents:
            self._contents[path] = hashlib.sha256(read_bytes(path)).digest()
        return self._contents[path]


@contextmanager
def resumed(
    folder: Path,
    keys: Collection[str],
    *,
    force: bool,
    results: Iterable[str],
    inputs: Iterable[Path] = (),
    notify: Callable[[str], None],
) -> Iterator[Journal]:
    """The journal of the runs `keys`. `results` names the study's files in `folder`."""
    if not (folder / JOURNAL).exists():
        run_folder.prepare(folder, force, also=results, inputs=inputs)
    with Journal(folder / JOURNAL) as journal:
        if force:
            journal.start_over()
        else:
            journal.resume()
        if strangers := len(journal.done.keys() - keys):
            raise RingnavError(
                f"{folder} holds {strangers} runs of another study or of other input files or code: "
                "choose another --out, or add --force"
            )
        if journal.done:
            notify(f"Resuming: {len(journal.done)} of {len(keys)} runs are done.")
        if others := sorted(journal.releases - {__version__}):
            notify(f"Some are by ringnav {', '.join(others)}, whose numbers differ. --force does them again.")
        yield journal
