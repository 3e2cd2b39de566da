"""One self-contained HTML page about a run."""

from ._report import write_report

__all__ = ["write_report"]
