"""A file beside the record, whose own options follow its name: "index.csv --missing 99.99"."""

import os
import re
import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

from jaxhydro.errors import InputError, InputWarning, counted, warn

if TYPE_CHECKING:
    import xarray as xr

OWN_OPTIONS = 'The name may be followed by its own options, as in "FILE --missing 99.99".'
_OPTION = re.compile(r"--[a-z][a-z-]+")
_ORDINARY = (-1, 0, 1)  # codes in some records, and the very values of some indices


@dataclass(frozen=True)
class InputFile:
    flag: str  # that names it; empty for an argument
    path: Path
    words: tuple[str, ...] = ()

    @classmethod
    def of(cls, text: str, flag: str = "") -> Self:
        name, *rest = re.split(r"\s+(?=--)", text, maxsplit=1)
        if not rest or os.path.lexists(text):
            return cls(flag, Path(text))
        lexer = shlex.shlex(rest[0], posix=True)
        lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
        try:
            return cls(flag, Path(os.path.expanduser(name)), tuple(lexer))  # noqa: PTH111
        except ValueError:
            raise InputError(f"A quotation mark is not closed in {text}.") from None

    def whole(self) -> Path:
        """The path of a model or an ensemble, to which no option for reading applies."""
        if self.words:
            raise InputError(f"{self.path} is no table, and takes no options after its name.")
        return self.path

    def options(self) -> Iterator[tuple[str, str]]:
        """Each flag with its value."""
        words = iter(self.words)
        for word in words:
            flag, equals, joined = word.partition("=")
            if not flag.startswith("--"):
                raise InputError(
                    f"{word!r} after {self.path} is no option. Repeat an option for each value, "
                    "and put quotes around a value that has spaces."
                )
            if (value := joined if equals else next(words, None)) is None:
                raise InputError(f"{flag} after {self.path} needs a value.")
            yield flag, value

    def as_typed(self, *more: str) -> str:
        """As it is given to the command, with more options."""
        text = f"{self.path} {shlex.join([*self.words, *more])}".strip()
        quoted = shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'
        return f"{self.flag} {quoted}".strip()

    def gap_remedy(self, codes: Sequence[float], scale: float = 1) -> str:
        """A `quality.Remedy`. A file's codes are stated as they are before it is scaled."""
        words = [word for code in codes for word in ("--missing", f"{code / scale:.12g}")]
        return f"give {self.as_typed(*words)}"

    def with_remedy(self, data: "xr.DataArray", scale: float) -> "xr.DataArray":
        """Marks what was read, so that advice about a code in it names this file."""
        from jaxhydro.data.quality import REMEDY

        data.encoding[REMEDY] = partial(self.gap_remedy, scale=scale)
        return data

    @contextmanager
    def named_in_messages(self) -> Iterator[None]:
        """The reader's advice would otherwise be taken as advice about the record."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                yield
        except InputError as error:
            raise InputError(self._about(str(error))) from None
        for each in caught:
            if each.category is InputWarning:
                warn(self._about(str(each.message)))
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)

    def _about(self, message: str) -> str:
        named = message if message.startswith(str(self.path)) else f"{self.path}: {message}"
        if not _OPTION.search(message.removeprefix(str(self.path))):
            return named
        return f"{named} (Put this file's options after its name: {self.as_typed('OPTIONS')}.)"

    def without_codes(
        self, data: "xr.DataArray", codes: Sequence[float], scale: float, is_never_zero: bool
    ) -> "xr.DataArray":
        """The record's codes are gaps here too, unless they could be this file's real values."""
        if not codes:
            return data
        found = {code: abs(data - code * scale) <= 1e-6 * abs(code * scale) for code in codes}
        real = data.where(sum(found.values()) == 0)
        for code, where in found.items():
            apart = (code * scale < real.min("time")) | (code * scale > real.max("time"))
            gaps = where & apart & (is_never_zero or code not in _ORDINARY)
            if count := int(gaps.sum()):
                warn(f"{self.path}: Read {counted(count, 'value')} of {code:g} as missing.")
                data = data.where(~gaps)
            if count := int((where & ~gaps).sum()):
                warn(
                    f"{self.path}: Kept {counted(count, 'value')} of {code:g}, which --missing "
                    f"names but which may be real here. If not, {self.gap_remedy([code])}."
                )
        return data
