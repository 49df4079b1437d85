"""What the reader says about a file."""

_LONGEST_QUOTE = 40


class MPSError(ValueError):
    """A file cannot be read. `line` is the number of the line at fault, or None."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause, line)
        self.line = line

    def __str__(self) -> str:
        cause = str(self.args[0])
        return cause if self.line is None else f"line {self.line}: {cause}"


class MPSWarning(UserWarning):
    """A file depends on a point on which readers of MPS differ."""


def quote(text: str) -> str:
    """A file's text, made short and harmless for a message."""
    return repr(text[:_LONGEST_QUOTE]) + "..." * (len(text) > _LONGEST_QUOTE)
