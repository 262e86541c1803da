"""Write a file that a user named, without losing one that is there.

Every report, picture, table, fit and exported model is written through `Output.writing`. Cubes
carry a fingerprint of their own, which `destination` checks.

A CSV file has no room to say where it came from. So each folder has a ledger, with a line for each
result: its name, the hash of its content, and its inputs. A file that matches no line was not
written by jaxrel, or has been edited since.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from jaxrel.cube.files import atomically
from jaxrel.errors import JaxrelError

LEDGER = ".jaxrel-results"
# How jaxrel's pictures, reports and fits begin, for those that are in no ledger.
_SIGNATURE = re.compile(
    rb"\x89PNG.{,60}Software\x00Matplotlib|<\?xml.{,900}Matplotlib v|%PDF.*/Creator \(Matplotlib"
    rb'|<!doctype html>.{,200}Content-Security-Policy|\{"fit_version"',
    re.DOTALL,
)


@dataclass(frozen=True)
class Output:
    """A command gives the `inputs`, and so replaces only its earlier result for the same ones. A
    Python call gives none, as it names its file itself: it replaces any result of jaxrel's."""

    path: Path
    overwrite: bool = False
    inputs: Sequence[str | os.PathLike[str]] | None = None
    mark: str = ""  # a text by which this input's result is known if it is in no ledger

    @staticmethod
    def of(out: str | os.PathLike[str], overwrite: bool = False) -> "Output":
        return out if isinstance(out, Output) else Output(Path(out).expanduser(), overwrite)

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def check(self) -> None:
        """Before long work, so that it is not done in vain."""
        with self._explained():
            self._refuse_to_lose(None)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A temporary name to write to. It takes the file's place if the block ends well."""
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with atomically(self.path) as temporary:
                yield temporary
                self._refuse_to_lose(temporary)
                self._record(_digest(temporary))

    def write_text(self, text: str) -> None:
        with self.writing() as temporary:
            temporary.write_text(text, encoding="utf-8")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            if self.path.exists() and not self.path.is_file():
                raise JaxrelError(f"cannot write {self}: it is not a regular file")
            yield
        except OSError as error:
            raise JaxrelError(f"cannot write {self}: {error.strerror or error}") from None

    def _refuse_to_lose(self, new: Path | None) -> None:
        if self.overwrite or not self.path.exists() or not self.path.stat().st_size:
            return
        digest = _digest(self.path)
        records = [(x, inputs) for name, x, inputs in self._ledger() if name == self._name]
        origins = [inputs for x, inputs in records if x == digest]
        if self._origin in origins or (new is not None and _digest(new) == digest):
            return
        if self.inputs is None and origins:
            return
        if not records and self._is_from_before_the_ledger(new):
            return
        what = "a file that jaxrel has no record of writing, or that has been changed since"
        if origins:
            what = f"the result for {', '.join(origins[-1] or ['a Python call'])}"
        switch = "overwrite=True" if self.inputs is None else "--overwrite"
        raise JaxrelError(
            f"{self} is {what}, so it is left as it is. Choose another name, or pass {switch} to "
            "replace it."
        )

    def _is_from_before_the_ledger(self, new: Path | None) -> bool:
        if self.inputs is None and self.suffix == ".csv":
            return new is not None and _first_line(self.path) == _first_line(new)
        if self.inputs is not None and not self.mark:
            return False
        content = self.path.read_bytes()
        is_for_this_input = self.inputs is None or self.mark.encode() in content
        return is_for_this_input and bool(_SIGNATURE.match(content))

    @property
    def _name(self) -> str:
        return self.path.name

    @property
    def _origin(self) -> list[str] | None:
        """Relative to the ledger, so that a folder can be moved. A bundled name stays as it is."""

        def relative(given: str | os.PathLike[str]) -> str:
            if not (file := Path(given).expanduser()).exists():
                return str(given)
            with suppress(ValueError):  # on another drive
                return os.path.relpath(file.resolve(), self.path.parent.resolve())
            return str(file.resolve())

        return None if self.inputs is None else [relative(x) for x in self.inputs]

    def _ledger(self) -> Iterator[tuple[str, str, list[str] | None]]:
        with suppress(OSError), self.path.with_name(LEDGER).open("rb") as lines:
            for line in lines:
                with suppress(ValueError, TypeError):  # a line that a kill cut short
                    name, digest, inputs = json.loads(line)
                    yield name, digest, inputs

    def _record(self, digest: str) -> None:
        """One appended line, so that commands that run side by side need no lock."""
        entry = self._name, digest, self._origin
        if entry not in self._ledger():
            with suppress(OSError), self.path.with_name(LEDGER).open("a", encoding="ascii") as file:
                file.write(f"{json.dumps(entry)}\n")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline()
