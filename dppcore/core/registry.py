"""The plugin host: finds plugins, keeps broken ones apart, and looks things up by name."""

import inspect
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import Distribution, EntryPoint, distributions, entry_points
from types import ModuleType
from typing import Any, TypeVar

import pluggy

from dppcore.core import hookspecs
from dppcore.core.defaults import Defaults
from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import Kernel
from dppcore.core.method import Method
from dppcore.core.parameters import family_of, parameters_of
from dppcore.core.process import PointProcess
from dppcore.core.solver import Solver
from dppcore.errors import InputError, PluginError
from dppcore.support import validate

_GROUP = "dppcore"
# Drawers and methods are both chosen through `method=`, so they share one set of names.
_KINDS = {
    "kernel": ("dpp_kernels",),
    "process": ("dpp_processes",),
    "method": ("dpp_drawers", "dpp_methods"),
    "solver": ("dpp_solvers",),
    "command": ("dpp_commands",),
    "defaults": ("_dpp_defaults",),
}
_HOOKS = tuple(hook for hooks in _KINDS.values() for hook in hooks)
_INTERFACES = {"dpp_drawers": PointDrawer, "dpp_methods": Method, "_dpp_defaults": Defaults}
_INTERACTIVE = "register_kernel"
_Process = TypeVar("_Process", bound=PointProcess)
_Family = TypeVar("_Family", bound=Callable[..., Kernel])


@dataclass(frozen=True)
class Entry:
    """One named thing and the plugin that offers it."""

    plugin: str
    value: Any


class Registry:
    """Loads plugins at the first look-up and asks each hook only when its kind is needed."""

    def __init__(self, sources: Iterable[EntryPoint] | None = None) -> None:
        self._sources = sources
        self._lock = threading.RLock()
        self._manager: pluggy.PluginManager | None = None
        self._waiting: dict[str, EntryPoint] = {}  # not yet loaded, or not to their end
        self._failures: dict[str, list[str]] = {}
        self._entries: dict[str, dict[str, list[Entry]]] = {}
        self._interactive = _InteractiveKernels()

    def names(self, kind: str) -> list[str]:
        return list(self.offers(kind))

    def offers(self, kind: str) -> dict[str, Any]:
        """What one plugin, and only one, offers under each name, in the order of the names."""
        return {name: x[0].value for name, x in self.entries(kind).items() if len(x) == 1}

    def get(self, kind: str, name: str) -> Any:
        """The one object of this kind and name. Raises if it is unknown, or offered twice."""
        offers = self.entries(kind).get(name, []) if isinstance(name, str) else []
        if len(offers) == 1:
            return offers[0].value
        if offers:
            raise PluginError(_clash(kind, name, offers))
        unknown = f"unknown {kind} {name!r}; {validate.suggestion(name, self.names(kind))}"
        broken = self._describe_failures()
        if isinstance(name, str) and name in self._failures:
            raise PluginError("; ".join(self._describe_failures([name])))
        if broken:
            raise _UnknownOrBrokenError(
                f"{unknown} (it may be in a broken plugin: {'; '.join(broken)})"
            )
        raise InputError(unknown)

    def entries(self, kind: str) -> Mapping[str, list[Entry]]:
        """All offers of this kind by name, with those that clash. The result is cached."""
        with self._lock:
            manager = self._load()
            if kind not in self._entries:
                found: dict[str, list[Entry]] = {}
                for hook in _KINDS[kind]:
                    for name, entry in self._collect(manager, hook):
                        found.setdefault(name, []).append(entry)
                self._entries[kind] = dict(sorted(found.items()))
            return self._entries[kind]

    def problems(self) -> list[str]:
        """Every failure and name clash, a line each."""
        clashes = [
            _clash(kind, name, offers)
            for kind in _KINDS
            for name, offers in self.entries(kind).items()
            if len(offers) > 1
        ]
        return self._describe_failures() + clashes

    def add_plugin(self, plugin: object, name: str) -> None:
        with self._lock:
            _register(self._load(), plugin, name)
            self._entries.clear()

    def add_kernel(self, name: str, family: Callable[..., Kernel]) -> None:
        with self._lock:
            owners = {entry.plugin for entry in self.entries("kernel").get(name, [])}
            if owners - {_INTERACTIVE}:
                raise InputError(f"name {name!r} is taken by plugin {min(owners)!r}; pick another")
            self._interactive.kernels[name] = _checked("dpp_kernels", name, family)
            self._entries.clear()

    def _load(self) -> pluggy.PluginManager:
        """Load what is waiting. A plugin that looks something up as it is imported re-enters."""
        if self._manager is None:
            manager = pluggy.PluginManager("dppcore")
            manager.add_hookspecs(hookspecs)
            manager.register(self._interactive, _INTERACTIVE)
            self._waiting = _by_name(self._installed() if self._sources is None else self._sources)
            self._manager = manager
        for name in list(self._waiting):
            if name in self._waiting:
                self._load_one(self._manager, name)
        return self._manager

    def _load_one(self, manager: pluggy.PluginManager, name: str) -> None:
        """Register a plugin. One that is half imported, or interrupted, is loaded again later."""
        source = self._waiting[name]
        needed: str | None = None
        try:
            try:
                plugin = source.load()
            finally:
                self._forget(manager, name)
            _register(manager, plugin, name)
        except (Exception, SystemExit) as error:
            self._fail(name, error)
            needed = _module_lacking_name(error)
        # `source.module` would raise for a value that is malformed.
        if _is_being_imported(source.value.partition(":")[0].strip()) or _is_being_imported(needed):
            self._waiting[name] = source
        else:
            self._waiting.pop(name, None)

    def _forget(self, manager: pluggy.PluginManager, name: str) -> None:
        if manager.has_plugin(name):
            manager.unregister(name=name)
        self._failures.pop(name, None)
        self._entries.clear()

    def _installed(self) -> list[EntryPoint]:
        try:
            return list(entry_points(group=_GROUP))
        except Exception:  # it reads every package's file, and stops at the first malformed one
            return [source for item in _packages().items() for source in self._offered_by(*item)]

    def _offered_by(self, name: str, package: Distribution) -> list[EntryPoint]:
        try:
            return list(package.entry_points.select(group=_GROUP))
        except Exception as error:
            if _may_be_a_plugin(package):
                cause = "a line is not `name = module`" if isinstance(error, TypeError) else error
                problem = f"its entry_points.txt cannot be read ({cause}); reinstall or remove it"
                self._fail(f"{name} (package)", PluginError(problem))
            return []

    def _collect(self, manager: pluggy.PluginManager, hook: str) -> Iterator[tuple[str, Entry]]:
        # One implementation at a time: calling the hook would stop at the first that raises.
        for implementation in getattr(manager.hook, hook).get_hookimpls():
            plugin = implementation.plugin_name
            try:
                offered = implementation.function()
                if not isinstance(offered, Mapping):
                    raise PluginError(f"{hook} must return a dict, got {type(offered).__name__}")
                checked = {name: _checked(hook, name, value) for name, value in offered.items()}
            except (Exception, SystemExit) as error:
                self._fail(plugin, error)
            else:
                yield from ((name, Entry(plugin, value)) for name, value in checked.items())

    def _fail(self, plugin: str, error: BaseException) -> None:
        text = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
        text = " ".join(text.split())
        if text not in self._failures.setdefault(plugin, []):
            self._failures[plugin].append(text)

    def _describe_failures(self, plugins: Iterable[str] | None = None) -> list[str]:
        return [
            f"plugin {plugin!r} failed: {text}"
            for plugin in plugins or self._failures
            for text in self._failures[plugin]
        ]


class _UnknownOrBrokenError(InputError, PluginError):
    """A name is unknown while a plugin is broken, so either may be the cause."""


class _InteractiveKernels:
    def __init__(self) -> None:
        self.kernels: dict[str, type[Kernel]] = {}

    @hookspecs.hookimpl
    def dpp_kernels(self) -> Mapping[str, type[Kernel]]:
        return self.kernels


def _packages() -> dict[str, Distribution]:
    """The installed packages by name. Of two copies, the first on the path counts."""
    found: dict[str, Distribution] = {}
    for package in distributions():
        try:
            name = re.sub(r"[-_.]+", "-", package.metadata.get_all("Name", [])[0]).lower()
        except Exception:  # its other metadata is damaged too
            name = f"unnamed, in {package.locate_file('')}, no. {len(found)}"
        found.setdefault(name, package)
    return found


def _may_be_a_plugin(package: Distribution) -> bool:
    try:
        return _GROUP in (package.read_text("entry_points.txt") or "")
    except UnicodeDecodeError as error:
        return _GROUP.encode() in error.object.replace(b"\0", b"")  # UTF-16 too
    except OSError:
        return True


def _by_name(sources: Iterable[EntryPoint]) -> dict[str, EntryPoint]:
    named: dict[str, EntryPoint] = {}
    for source in sorted(sources, key=lambda source: (source.name, source.value)):
        # Two packages may well give their entry points the same name.
        is_taken = source.name in named or source.name == _INTERACTIVE
        named[source.value if is_taken else source.name] = source
    return named


def _is_being_imported(module: str | None) -> bool:
    """Whether its body is still running, by the flag that Python's own error messages use."""
    spec = getattr(sys.modules.get(module or ""), "__spec__", None)
    return bool(getattr(spec, "_initializing", False))


def _module_lacking_name(error: BaseException) -> str | None:
    """The module that an import or attribute error blames. It may be only half imported."""
    if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
        return error.obj.__name__
    return error.name if isinstance(error, ImportError) else None


def _register(manager: pluggy.PluginManager, plugin: object, name: str) -> None:
    """Register all of a plugin or none of it."""
    marked = [key for key in dir(plugin) if manager.parse_hookimpl_opts(plugin, key) is not None]
    for key in marked:
        options: Mapping[str, Any] = manager.parse_hookimpl_opts(plugin, key) or {}
        hook = options.get("specname") or key
        if hook not in _HOOKS and not options.get("optionalhook"):
            raise PluginError(f"unknown hook {hook!r}; {validate.suggestion(hook, _HOOKS)}")
    for hook in _HOOKS:
        if hasattr(plugin, hook) and hook not in marked:
            raise PluginError(f"{hook} lacks the decorator @dppcore.hookimpl")
    if manager.has_plugin(name) or manager.is_registered(plugin):
        raise PluginError(f"plugin {name!r} is already registered")
    try:
        manager.register(plugin, name)
    except pluggy.PluginValidationError as error:
        manager.unregister(plugin, name)
        raise PluginError(str(error)) from None


def _checked(hook: str, name: object, value: Any) -> Any:
    """A hook's `value` in the form that is stored. Raises `PluginError` if its type is wrong."""
    if not isinstance(name, str) or not name.strip() or name == "auto":
        raise PluginError(f"{hook} needs names that are text other than 'auto', got {name!r}")
    if hook == "dpp_kernels":
        return _checked_family(name, value)
    if hook == "dpp_processes":
        if not (isinstance(value, type) and issubclass(value, PointProcess)):
            raise PluginError(f"process {name!r} must be a subclass of PointProcess, got {value!r}")
        return value
    if hook == "dpp_solvers":
        if not (isinstance(value, type) and issubclass(value, Solver)) or inspect.isabstract(value):
            raise PluginError(f"solver {name!r} must be a subclass of Solver that defines estimate")
        return value
    if hook == "dpp_commands":
        import click

        expected: type = click.Command
    else:
        expected = _INTERFACES[hook]
    if isinstance(value, type) and issubclass(value, expected):
        value = value()
    if not isinstance(value, expected):
        raise PluginError(f"{name!r} from {hook} must be a {expected.__name__}, got {value!r}")
    return value


def _checked_family(name: str, value: Any) -> type:
    if inspect.isfunction(value):
        return family_of(value, Kernel)
    if not (isinstance(value, type) and issubclass(value, Kernel)):
        raise PluginError(
            f"kernel {name!r} must be a subclass of Kernel, or a function that returns a "
            f"kernel, got {value!r}"
        )
    if inspect.isabstract(value):
        raise PluginError(f"kernel {name!r} must define __call__ and its base's other methods")
    return value


def _clash(kind: str, name: str, offers: list[Entry]) -> str:
    owners = " and ".join(repr(offer.plugin) for offer in offers)
    return f"name clash: {kind} {name!r} is offered by plugins {owners}; uninstall or rename one"


plugins = Registry()


def kernel_names() -> list[str]:
    """List the kernels that `make_kernel` can make.

    Returns:
        Their names, sorted. A name that two plugins offer is left out, and so are the kernels of a
        plugin that failed to load.

    Examples:
        >>> "ginibre" in kernel_names()
        True
    """
    return plugins.names("kernel")


def kernel_class(name: str) -> type[Kernel]:
    """The class registered under `name`."""
    if name not in kernel_names() and name in plugins.names("process"):
        raise InputError(
            f"{name} is not determinantal, so it has no kernel; draw from it with "
            f"sample(make_process({name!r}, ...)) or `dppcore sample {name}`"
        )
    family: type[Kernel] = plugins.get("kernel", name)
    return family


def process_class(name: str) -> type[PointProcess]:
    """The class of the kernel of this name, or else of the process that is not determinantal."""
    is_other = name not in kernel_names() and name in list(plugins.entries("process"))
    family: type[PointProcess] = plugins.get("process" if is_other else "kernel", name)
    return family


def make_kernel(name: str, /, **parameters: Any) -> Kernel:
    """Make a kernel from its registered name.

    Args:
        name: One of `kernel_names()`.
        **parameters: The fields of that kernel's class.

    Returns:
        An instance of that class.

    Raises:
        InputError: If the name is unknown, or a parameter is unknown, missing or out of range.
        PluginError: If two plugins offer the name, or it may belong to one that failed to load.

    Examples:
        >>> make_kernel("beta-ginibre", beta=0.7, intensity=2).beta
        0.7
    """
    return _made(name, kernel_class(name), parameters)


def make_process(name: str, /, **parameters: Any) -> PointProcess:
    """Make anything that `sample` takes from its name: a kernel, or a process that has none.

    Args:
        name: One of `kernel_names()`, or the name of a process that is not determinantal, such as
            "beta-hermite".
        **parameters: The fields of that process's class.

    Returns:
        An instance of that class. The errors are those of `make_kernel`.

    Examples:
        >>> dpp.sample(make_process("beta-hermite", n=5, beta=1), rng=0).shape
        (5, 1)
    """
    return _made(name, process_class(name), parameters)


def _made(name: str, family: type[_Process], parameters: dict[str, Any]) -> _Process:
    declared = parameters_of(family)
    for given in parameters:
        if declared and given not in declared:
            raise InputError(
                f"{name} has no parameter {given!r}; {validate.suggestion(given, declared)}"
            )
    try:
        inspect.signature(family).bind(**parameters)
    except TypeError as error:
        takes = ", ".join(declared) or "no parameters"
        raise InputError(f"{name}: {error}; it takes {takes}") from None
    return family(**parameters)


def register_kernel(name: str, family: _Family) -> _Family:
    """Make a kernel class known by name until Python exits, without packaging it.

    Registering the name again replaces the class, so a notebook cell can be run twice.

    Args:
        name: The name for `make_kernel`. It must not be one that a plugin offers, nor "auto".
        family: A subclass of `Kernel`, or a function that returns a kernel, as from
            `from_functions`. Its arguments are then the parameters, annotated as fields are.

    Returns:
        `family` itself.

    Examples:
        >>> class Sine(dpp.Kernel):
        ...     domain = dpp.Euclidean(1)
        ...
        ...     def __call__(self, x, y):
        ...         return np.sinc(x - y.T)
        >>> _ = register_kernel("my-sine", Sine)
        >>> isinstance(dpp.make_kernel("my-sine"), Sine)
        True
    """
    plugins.add_kernel(name, family)
    return family


def register_plugin(plugin: object, name: str) -> None:
    """Add a plugin until Python exits, without packaging it.

    Args:
        plugin: A module or an object, whose hooks are marked with `hookimpl`.
        name: A name that no other plugin has. Error messages use it.

    Raises:
        PluginError: If the plugin or the name is already registered, or if a hook is unknown, is
            not marked or takes arguments.

    Examples:
        >>> class Plugin:
        ...     @dpp.hookimpl
        ...     def dpp_drawers(self):
        ...         return {"my-drawer": dpp.RejectionDrawer()}
        >>> register_plugin(Plugin(), "mine")
        >>> dpp.Sampler(dpp.make_kernel("cue", n=4), method="my-drawer").method
        'my-drawer'
    """
    plugins.add_plugin(plugin, name)
