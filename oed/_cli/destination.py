"""Output files, which are checked before the work starts and appear whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from .._errors import InvalidInputError
from .._writers.saving import draft_beside, remove, replace_whole
from .additions import additions
from .arguments import UsageError
from .terminal import complain


class Destination:
    """A file to write.

    Args:
        option: The option that named it.
        name: Its path, as typed.
        forms: The suffixes allowed, without the dot.
        inputs: Files that it must not be, under any name.
    """

    def __init__(self, option: str, name: str, forms: Sequence[str], inputs: Iterable[str]) -> None:
        self.name, self.form = name, Path(name).suffix.lower().removeprefix(".")
        self.path = Path(os.path.realpath(os.path.expanduser(name)))  # write through a link
        if any(_same(self.path, source) for source in inputs):
            raise UsageError(f"{option} {name} would overwrite an input. Choose another name.")
        if self.form not in forms:
            endings = " or ".join(f".{form}" for form in forms)
            raise UsageError(f"{option} {name}: the name must end in {endings}.")
        if not os.path.isdir(self.path.parent):
            raise self._error("its folder does not exist")
        exists = os.path.exists(self.path)
        if exists and not self.path.is_file():
            raise self._error("it is not a regular file")
        if not os.access(self.path.parent, os.W_OK) or (
            exists and not os.access(self.path, os.W_OK)
        ):
            raise self._error("permission denied")
        try:
            self._try_out()
        except OSError as error:
            raise self._error(error.strerror or str(error)) from None

    def write(self, content: bytes) -> None:
        """Replace the file in one step. One with columns of the user's is first copied aside."""
        added, copy = None, None
        try:
            if self.path.exists():  # looked at only now, since it may be edited during a solve
                added = additions(self.path.read_bytes(), content, self.form)
            if added:
                copy = self._free_name()
                shutil.copy2(self.path, copy)
            replace_whole(self.path, content)
        except OSError as error:
            if copy is not None:
                remove(copy)
            raise self._error(error.strerror or str(error)) from None
        if copy is not None:
            is_link = os.path.islink(os.path.expanduser(self.name))
            kept = copy if is_link else Path(self.name).with_name(copy.name)
            complain("warning", f"{self.name} held {added}, so it is kept as {kept}.")

    def _try_out(self) -> None:
        """Permissions do not show a name that is too long, or a file that a spreadsheet locks."""
        with suppress(FileNotFoundError), open(self.path, "r+b"):
            pass
        draft = draft_beside(self.path)
        try:
            draft.touch(exist_ok=False)
        finally:
            remove(draft)

    def _free_name(self) -> Path:
        """A new, empty file beside this one: runs.kept-1.csv, or else runs.kept-2.csv, ..."""
        for number in count(1):
            path = self.path.with_stem(f"{self.path.stem}.kept-{number}")
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
                break
        return path

    def _error(self, reason: str) -> InvalidInputError:
        return InvalidInputError(f"{self.name}: cannot be written: {reason}.")


def _same(path: Path, other: str) -> bool:
    try:
        return path.samefile(os.path.expanduser(other))
    except OSError:
        return False
