"""A kernel's parameters, declared once for validation, the command line, fitting and testing."""

import dataclasses
import functools
import inspect
import math
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, make_dataclass
from typing import Annotated, Any

from dppcore.errors import InputError, PluginError
from dppcore.support import validate


@dataclass(frozen=True)
class Parameter:
    """Describes a kernel's field, inside `typing.Annotated`.

    The field is then explained by `dppcore sample NAME --help`. An `int` or a `float` is checked
    against the bounds on construction, and `stats.fit` searches for a `float` within them.

    Attributes:
        help: One sentence for the command line.
        above: The value must be greater than this.
        at_least: The value must not be less than this.
        below: The value must be less than this.
        at_most: The value must not be greater than this.
        typical: The range from which `dppcore.testing` picks values.
        from_table: For an array: how the command line makes it from a `dppcore.io.Table`, if
            not as the table's numbers.

    Examples:
        >>> from dataclasses import dataclass
        >>> from typing import Annotated
        >>> @dataclass(frozen=True)
        ... class ThinSine(dpp.Kernel):
        ...     share: Annotated[float, Parameter("The share that is kept.", above=0, at_most=1)]
        ...     domain = dpp.Euclidean(1)
        ...
        ...     def __call__(self, x, y):
        ...         return self.share * np.sinc(x - y.T)
        >>> ThinSine.parameter_bounds({})
        {'share': (0, 1)}
    """

    help: str = ""
    _: KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    typical: tuple[float, float] | None = None
    from_table: Callable[[Any], Any] | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the allowed range, whether or not they belong to it."""
        lower = [x for x in (self.above, self.at_least) if x is not None]
        upper = [x for x in (self.below, self.at_most) if x is not None]
        return max(lower, default=-math.inf), min(upper, default=math.inf)


@dataclass(frozen=True)
class ParameterInfo:
    """What is known about one field of a kernel.

    Attributes:
        name: The field's name.
        kind: `int`, `float`, `bool`, `str`, or `object` for arrays and anything else.
        default: Its default, or `dataclasses.MISSING`.
        rules: Its declared `Parameter`, or an empty one.
    """

    name: str
    kind: type
    default: Any
    rules: Parameter

    @property
    def required(self) -> bool:
        """Whether the field has no default."""
        return self.default is MISSING

    def checked(self, value: Any) -> Any:
        """`value` as this parameter's kind, or an `InputError`."""
        if self.kind not in (int, float) or (value is None and self.default is None):
            return value
        rules = self.rules
        if self.kind is int:
            least = -math.inf if rules.at_least is None else rules.at_least
            value = validate.integer(self.name, value, at_least=least, at_most=rules.at_most)
        real = validate.number(
            self.name,
            value,
            above=rules.above,
            at_least=rules.at_least,
            below=rules.below,
            at_most=rules.at_most,
        )
        return value if self.kind is int else real


@functools.cache
def parameters_of(family: type) -> Mapping[str, ParameterInfo]:
    """The parameters of a kernel class, in order."""
    if not dataclasses.is_dataclass(family):
        return {}
    fields = [field for field in dataclasses.fields(family) if field.init]
    return types.MappingProxyType({field.name: _describe(family, field) for field in fields})


def family_of(factory: Callable[..., Any], base: type) -> type:
    """A dataclass whose fields are a function's arguments, and whose call is the function's."""
    signature = inspect.signature(factory)

    def make(family: type, *args: Any, **kwargs: Any) -> Any:
        (given := signature.bind(*args, **kwargs)).apply_defaults()
        made = factory(
            **{x: parameters_of(family)[x].checked(y) for x, y in given.arguments.items()}
        )
        if not isinstance(made, base):
            raise PluginError(f"{family.__name__} must return a {base.__name__}, got {made!r}")
        return made

    fields = []
    for argument in signature.parameters.values():
        hint = None if argument.annotation is argument.empty else argument.annotation
        default = MISSING if argument.default is argument.empty else argument.default
        fields.append((argument.name, hint, dataclasses.field(default=default)))
    members = {"__new__": make, "__signature__": signature, "__doc__": factory.__doc__}
    name = getattr(factory, "__name__", "family")
    family = make_dataclass(name, fields, bases=(base,), namespace=members, kw_only=True)
    # It has no instances of its own, so it need not define what `base` leaves open.
    for key, value in ("__module__", factory.__module__), ("__abstractmethods__", frozenset()):
        setattr(family, key, value)
    return family


def require_declared(family: type, fixed: Iterable[str]) -> None:
    """Refuse a name in `fixed` that is no parameter of the family."""
    declared = parameters_of(family)
    for name in fixed:
        if name not in declared:
            raise InputError(
                f"fixed holds the unknown parameter {name!r}; {validate.suggestion(name, declared)}"
            )


def _describe(family: type, field: dataclasses.Field[Any]) -> ParameterInfo:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    hint = _resolve(family, field) or type(default)
    rules = Parameter()
    if typing.get_origin(hint) is Annotated:
        hint, *extras = typing.get_args(hint)
        rules = next((extra for extra in extras if isinstance(extra, Parameter)), rules)
    kinds = (int, float, bool, str)
    kind = next((k for k in kinds if hint is k or hint == k | None), object)
    return ParameterInfo(field.name, kind, default, rules)


def _resolve(family: type, field: dataclasses.Field[Any]) -> Any:
    """The field's annotation, evaluated alone so that another's unknown name cannot spoil it."""
    owner = next(c for c in family.__mro__ if field.name in getattr(c, "__annotations__", {}))
    holder = types.SimpleNamespace(__annotations__={"hint": field.type})
    namespace = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    try:
        return typing.get_type_hints(holder, namespace, include_extras=True)["hint"]
    except NameError:
        return None
