"""What a reader says about a file."""

_LONGEST_QUOTE = 40


class MPSError(ValueError):
    """An MPS or LP file cannot be read.

    Attributes:
        line: The number of the line at fault, or None if the fault is the whole file's.
    """

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.line = line

    def __str__(self) -> str:
        cause = str(self.args[0])
        return cause if self.line is None else f"line {self.line}: {cause}"


class MPSWarning(UserWarning):
    """An MPS or LP file depends on a point on which readers differ, or seems to hold a slip."""


def quote(text: str) -> str:
    """A file's text, made short and harmless for a message."""
    return repr(text[:_LONGEST_QUOTE]) + "..." * (len(text) > _LONGEST_QUOTE)
