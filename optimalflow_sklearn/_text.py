"""Words for messages. The command line's help needs these, so nothing heavy is imported."""

import re


def one_line(value: object) -> str:
    """Return text without line breaks, or codes that a terminal would obey."""
    text = re.sub(r"\s*\n\s*", " ", str(value))
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda c: ascii(c[0])[1:-1], text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def explain(error: Exception, in_shell: bool = True) -> str:
    """Return an error as one message, with its remedy as an option or as an argument."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"There is not enough memory. Lower {'--jobs' if in_shell else 'n_jobs'}."
    if not isinstance(error, ValueError | OSError | ImportError):
        hint = " --debug shows where it arose." * in_shell
        return f"Unexpected {type(error).__name__}: {error}.{hint}"
    return getattr(error, "for_shell", str(error)) if in_shell else str(error)
