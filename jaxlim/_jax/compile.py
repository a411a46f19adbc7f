"""`program`: `jax.jit`, with less time spent on the first plain call."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache, partial, update_wrapper, wraps
from types import MethodType
from typing import Any, Generic, ParamSpec, TypeVar, overload

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxlim._jax.effort import Share, level_of, options_at
from jaxlim._jax.platforms import on_this_machine
from jaxlim._jax.process import PROCESS
from jaxlim._jax.threads import in_threads, run_compiled, workers

P = ParamSpec("P")
T = TypeVar("T")
CompileAhead = Callable[[jax.stages.Traced], None]

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()
# During a rehearsal, what takes each traced program away to be compiled. See `rehearsed`.
_COMPILE_AHEAD: ContextVar[CompileAhead | None] = ContextVar("ahead", default=None)


@overload
def program(function: Callable[P, T], /) -> "Program[P, T]": ...
@overload
def program(
    *, static: Sequence[str] = (), share: Share = "any"
) -> Callable[[Callable[P, T]], "Program[P, T]"]: ...
def program(function: Any = None, /, *, static: Sequence[str] = (), share: Share = "any") -> Any:
    """Compile a function as `jax.jit` does.

    `static` names the arguments that are no arrays. `share` tells what the shapes do not show: that
    the function is one long `"loop"`, or that it is `"minor"` beside one that always runs with it.
    """
    if function is None:
        return partial(program, static=static, share=share)
    return Program(function, (static,) if isinstance(static, str) else static, share)


def is_plain_call() -> bool:
    """Whether we are outside every `jit`, `vmap` and `grad`."""
    return get_opaque_trace_state() == _UNTRACED


class Program(Generic[P, T]):
    """A compiled function. See `program`."""

    def __init__(self, function: Callable[P, T], static: Sequence[str], share: Share) -> None:
        update_wrapper(self, function)
        names = list(inspect.signature(function).parameters) if static else []
        jit = partial(jax.jit, function, static_argnames=tuple(static))
        self._share = share
        self._static = {*static, *(names.index(name) for name in static)}
        self._traced = jit()
        self._at_level = cache(lambda level: jit(compiler_options=options_at(level)))
        self._memo: Callable[[Any], list] = lru_cache(256)(lambda key: [])

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        # NaN marks a gap, or a question that was not asked. A failure has a status of its own.
        if not is_plain_call():
            with jax.debug_nans(False):
                return self._traced(*args, **kwargs)
        compile_ahead = _COMPILE_AHEAD.get()
        with _plainly():
            if compile_ahead is None:
                return self._choose(args, kwargs)(*args, **kwargs)
            with _compiling_ahead(None):  # what a trace computes from constants must be true
                traced = self._choose(args, kwargs).trace(*args, **kwargs)
                compile_ahead(traced)
        return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), traced.out_info)

    def compile(self, *args: Any, **kwargs: Any) -> jax.stages.Compiled:
        """The executable of a plain call. It takes the arguments that are not static."""
        with _plainly():  # JAX keeps it. A copy kept here would outlive `jax.clear_caches`.
            return self._choose(args, kwargs).lower(*args, **kwargs).compile()

    def measure(self, read: Callable[[jax.stages.Compiled], int], *args: Any) -> int:
        """What `read` finds in the executable. It is remembered, since XLA is slow to report."""
        with _plainly():  # JAX gives the same jaxpr while the types and its settings are the same
            jaxpr = self._choose(args, {}).trace(*args).jaxpr
        arrays = [leaf for leaf in jax.tree.leaves(args) if isinstance(leaf, jax.Array)]
        found = self._memo((read, jaxpr, tuple((a.sharding, a.committed) for a in arrays)))
        if not found:
            found.append(read(self.compile(*args)))
        return found[0]

    def side_by_side(self, calls: Sequence[tuple]) -> list[T]:
        """Plain calls on arrays of the same shapes. A CPU runs them at once only from threads."""
        if len(calls) == 1 or _COMPILE_AHEAD.get():
            return [self(*call) for call in calls]  # type: ignore[call-arg]
        # A new thread inherits none of JAX's settings, so all that depends on them is done here.
        calls = jax.device_put(list(calls))
        run = partial(run_compiled, self.compile(*calls[0]))
        with in_threads(run, calls, len(calls)) as results:
            return list(results)

    def shapes(self, *args: Any, **kwargs: Any) -> T:
        """The shapes of the result of a plain call."""
        with _plainly():
            return self._traced.eval_shape(*args, **kwargs)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def _choose(self, args: tuple, kwargs: dict[str, Any]) -> Any:
        """The function of a plain call, with the options that suit these shapes."""
        if jax.default_backend() != "cpu":
            return self._traced
        choice = self._memo(self._signature(args, kwargs))
        if not choice:
            jaxpr = self._traced.trace(*args, **kwargs).jaxpr
            choice.append(self._at_level(level_of(jaxpr, self._share)))
        return choice[0]

    def _signature(self, args: tuple, kwargs: dict[str, Any]) -> Any:
        given = [*enumerate(args), *kwargs.items()]
        static = tuple(item for item in given if item[0] in self._static)
        leaves, tree = jax.tree.flatten({str(k): v for k, v in given if k not in self._static})
        return tree, tuple(getattr(leaf, "shape", ()) for leaf in leaves), static


def rehearsed(function: Callable[P, T]) -> Callable[P, T]:
    """Speed up the first plain call of a function that runs several programs in turn.

    It is first run with zeros for their results, so that each is traced while XLA compiles those
    before it. So which programs it runs must not depend on values, and it may change nothing.
    What is not an array among its arguments must be hashable.

    Gain: a first seasonal fit takes 1.2 times as long without it.
    """

    @lru_cache(256)
    def begun(signature: Any) -> set[int]:
        return set()

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, tree = jax.tree.flatten((args, kwargs))
        kinds = tuple((a.shape, a.dtype) if hasattr(a, "shape") else a for a in leaves)
        if is_plain_call() and not begun((tree, kinds)):
            _rehearse(partial(function, *args, **kwargs), begun((tree, kinds)))
        return function(*args, **kwargs)

    return run


def _rehearse(call: Callable[[], Any], programs: set[int]) -> None:
    waiting = []
    with workers(2) as submit:

        def compile_ahead(traced: jax.stages.Traced) -> None:
            if id(traced.jaxpr) not in programs:
                programs.add(id(traced.jaxpr))
                waiting.append(submit(traced.lower().compile))  # JAX keeps the result

        with _compiling_ahead(compile_ahead):
            call()
        for result in waiting:
            with suppress(jax.errors.JaxRuntimeError):  # it comes again in the true call
                result()


@contextmanager
def _plainly() -> Iterator[None]:
    PROCESS.prepare()
    with on_this_machine(), jax.debug_nans(False):
        yield


@contextmanager
def _compiling_ahead(compile_ahead: CompileAhead | None) -> Iterator[None]:
    token = _COMPILE_AHEAD.set(compile_ahead)
    try:
        yield
    finally:
        _COMPILE_AHEAD.reset(token)
