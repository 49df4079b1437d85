"""An extension for the API reference, so that a docstring may describe several names at once."""

import re
from typing import Any

import griffe

_GROUP = re.compile(r"^ {4}\w+(, \w+)+:", re.MULTILINE)


class GroupedNames(griffe.Extension):
    """Griffe takes what follows the first space in `a, b: text` for a type, so hide the spaces."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _GROUP.sub(
                lambda group: group[0].replace(", ", ",\N{NO-BREAK SPACE}"), obj.docstring.value
            )
