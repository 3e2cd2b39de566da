"""Errors and warnings that read well in Python and in the shell."""

from collections.abc import Iterable


class RemedyError(ValueError):
    """Bad input whose remedy is an argument in Python, and an option on the command line."""

    def __init__(self, message: str, for_shell: str | None = None) -> None:
        super().__init__(message)
        self.for_shell = for_shell or message


def list_some(names: Iterable[object], limit: int = 5, *, quoted: bool = True) -> str:
    """Return the first few names, and a count of the rest."""
    shown = [repr(str(name)) if quoted else str(name) for name in names]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest
