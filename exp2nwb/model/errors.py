"""The one error that users see, and a collector that lists every problem at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ConversionError(Exception):
    """Bad input or a failed check. Each problem names the place, the cause and the fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = [str(problem) for problem in problems]

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Problems:
    """Gathers errors and warnings, so that one run reports all of them."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self._cause: BaseException | None = None

    def error(self, message: str, cause: BaseException | None = None) -> None:
        self._cause = self._cause or cause
        if message not in self.errors:
            self.errors.append(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def include(self, other: "Problems") -> None:
        for message in other.errors:
            self.error(message, other._cause)
        for message in other.warnings:
            self.warn(message)

    @contextmanager
    def collect(self, place: str = "") -> Iterator[None]:
        """Note a ConversionError raised in the block, with `place` before it, and go on."""
        try:
            yield
        except ConversionError as error:
            for problem in error.problems:
                self.error(f"{place}: {problem}" if place else problem, error.__cause__)

    def raise_errors(self, strict: bool = False) -> None:
        found = self.errors + (self.warnings if strict else [])
        if found:
            raise ConversionError(*found) from self._cause


def describe(error: BaseException) -> str:
    """One line for an exception that came from a library or the operating system."""
    if isinstance(error, ConversionError):
        return str(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items separated by commas, cut short after `most`."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
