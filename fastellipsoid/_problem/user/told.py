"""An objective whose answers the caller tells, after the solve has stopped to ask for them."""

from copy import deepcopy
from typing import Any, NamedTuple

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction


class Question(BaseException):
    """The solve needs the answer at `x`. It is no error, and no handler of errors may take it."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Reply(NamedTuple):
    """An answer in the tier's numbers, with the fields of a `Function`."""

    value: Real
    accuracy: Real
    roundings: Real
    gradient: Array
    primal: Any


class Told(Builtin):
    """Stands for the objective in a problem."""

    __name__ = "told"

    def __init__(self, n: int) -> None:
        self.n = n

    def bind(self, tier: Tier, name: str) -> Function:
        kind = WideToldFunction if tier.numbers.wide else ToldFunction
        return kind(self.n, tier.numbers, name)

    def identity(self) -> Any:
        return "callable"


class ToldFunction(PythonFunction):
    """Gives its `replies` in turn, and then raises a `Question`."""

    def __init__(self, n: int, numbers: Numbers, name: str) -> None:
        super().__init__(self.call, n, numbers, name)
        self.replies, self.given = list[Reply](), 0

    def call(self, x: Array) -> Real:
        if self.given == len(self.replies):
            raise Question(x.copy())
        reply, self.given = self.replies[self.given], self.given + 1
        self.gradient[:], self.primal = reply.gradient, reply.primal
        if reply.accuracy > self.numbers.eps:
            self.accuracy = max(self.accuracy, reply.accuracy)
            self.roundings = float(reply.roundings)
        return reply.value

    def read(self, x: Array, answer: tuple[Any, ...]) -> Reply:
        """Check and convert an answer, just as one that a function had returned."""
        numbers, kind = self.numbers, WideFunction if self.numbers.wide else PythonFunction
        reader = kind(lambda x: answer, len(x), numbers, self.name)
        value = reader.answer_unchecked(x)
        scalars = map(numbers.scalar, (value, reader.accuracy, reader.roundings))
        return Reply._make((*scalars, numbers.array(reader.gradient), reader.primal))

    def matches_state(self) -> bool:
        return True  # the caller vouches for it


class WideToldFunction(ToldFunction, WideFunction):
    """The same above float64."""

    def complaint(self) -> str:
        if not self.has_dropped:
            return super().complaint()
        return (
            f"The answers that were told have fewer digits than x. {self._reach()} Compute them "
            f"inside `with gmpy2.context(precision={self.numbers.bits})`, and with no float."
        )


class Memory:
    """Stands in for a constraint's `caller`, so that a step made again calls nothing twice."""

    def __init__(self, function: Any) -> None:
        self.function, self.caller = function, function.caller
        self.answers, self.given = list[tuple[Array, Any, int]](), 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.caller, name)

    def call(self, x: Array) -> Any:
        """The next answer that was kept, or else the function's."""
        if self.given < len(self.answers) and (self.answers[self.given][0] == x).all():
            _, answer, repeats = self.answers[self.given]
            self.function.calls += repeats
        else:
            point, before = x.copy(), self.function.calls
            answer = self.caller.call(x)
            self.answers[self.given :] = [(point, deepcopy(answer), self.function.calls - before)]
        self.given += 1
        return answer
