"""Choosing a method by comparing estimates, and by counting the work that its set-up does."""

import math
from dataclasses import dataclass, replace

from dppcore.core import registry
from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import Kernel
from dppcore.core.method import Method, Plan, Request
from dppcore.core.two_stage import StageOne, TwoStage
from dppcore.errors import InputError, NotApplicableError, ToleranceError, TooLargeError
from dppcore.support.cost import Cost
from dppcore.support.progress import stage
from dppcore.support.resources import memory_limit, require_memory
from dppcore.support.work import OVERRUN, allowance_for, allowing

_Failure = tuple[str, Exception]  # a method's name, and why it cannot serve


@dataclass(frozen=True)
class _Option:
    """A method that has accepted the request, and its estimate."""

    name: str
    method: Method
    cost: Cost
    is_refined: bool = False
    stopped_at: float = 0.0  # the work at which its set-up was last abandoned


def cheapest_cost(request: Request, name: str = "auto") -> Cost:
    """The estimated cost of the method of this name, or for "auto" of the cheapest."""
    options, refusals = _options(request, name)
    if not options:
        raise _most_informative([], refusals, name)
    return options[0].cost


def choose(request: Request, name: str | Method | PointDrawer = "auto") -> tuple[str, Cost, Plan]:
    """Prepare the cheapest option that fits in memory and meets the tolerance.

    An option whose work far exceeds its estimate goes back among the others with a larger one. It
    starts afresh when it is the cheapest again, and the last that is left has no limit.
    """
    options, refusals = _options(request, name)
    failures: list[_Failure] = []
    while options:
        option = options.pop(0)
        try:
            with allowing(_allowance(option, options)) as work:
                return option.name, option.cost, _prepared(option, request)
        except (NotApplicableError, ToleranceError, TooLargeError) as error:
            failures.append((option.name, error))
        else:  # reached only if `allowing` ended the block at its limit
            reached = work.spent + work.refused
            cost = Cost(OVERRUN * reached, option.cost.memory)
            options.append(replace(option, cost=cost, stopped_at=reached))
        _put_cheapest_first(options, refusals, request)
    raise _most_informative(failures, refusals, name)


def _allowance(option: _Option, others: list[_Option]) -> float:
    """The work, in the seconds of `Cost`, after which `option` is abandoned for another."""
    limit = memory_limit()
    seconds = (other.cost.seconds for other in others if other.cost.memory <= limit)
    return allowance_for(option.stopped_at or option.cost.seconds, min(seconds, default=math.inf))


def _prepared(option: _Option, request: Request) -> Plan:
    """The option's plan. Raises unless it fits in memory and meets the tolerance."""
    job = f"sampling {_describe_count(request)} on {request.window}"
    require_memory(option.cost.memory, job, "use a smaller window, intensity or n")
    with stage(job, option.cost.seconds):
        plan = option.method.prepare(request)
        if option.method.probes_formula:
            assumptions = (*plan.assumptions, *request.kernel._probe_assumptions())
            plan = replace(plan, assumptions=assumptions)
        # On a finite set and after `given`, each method weighs the kernel's own error for itself.
        kernel, is_discrete = request.process, request.window.is_discrete
        if isinstance(kernel, Kernel) and not is_discrete and kernel._before_given is kernel:
            plan = replace(plan, error_bound=max(plan.error_bound, kernel.entry_error))
        _require_tolerance(option.name, plan.error_bound, request.tolerance)
    return plan


def _options(
    request: Request, name: str | Method | PointDrawer
) -> tuple[list[_Option], list[_Failure]]:
    """The methods that accept the request, cheapest first, and the reasons of the others."""
    stage_one = StageOne(request)
    options: list[_Option] = []
    refusals: list[_Failure] = []
    for candidate, offered in _offers(name).items():
        try:
            for method in _variants(offered, stage_one):
                if method.probes_formula:
                    request.kernel._require_smooth(request.window)
                options.append(_Option(candidate, method, method.estimate(request)))
        except NotApplicableError as error:  # its traceback would make a cycle of references
            refusals.append((candidate, error.with_traceback(None)))
        except Exception as error:  # a broken method must not keep the others from being tried
            refusals.append((candidate, error))
    _put_cheapest_first(options, refusals, request)
    return options, refusals


def _put_cheapest_first(options: list[_Option], refusals: list[_Failure], request: Request) -> None:
    """Sort the options, and refine estimates until that of the first is refined."""
    limit = memory_limit()
    while options:
        options.sort(key=lambda o: (max(o.cost.memory, limit), o.cost.seconds, o.name))
        if options[0].is_refined or options[0].cost.memory > limit:
            break
        best = options.pop(0)
        try:
            refined = best.method.refined_estimate(request, best.cost)
            options.append(_Option(best.name, best.method, refined, is_refined=True))
        except Exception as error:
            refusals.append((best.name, error))


def _offers(name: str | Method | PointDrawer) -> dict[str, Method | PointDrawer]:
    """The methods and drawers that the argument `method=` allows, by name."""
    if name == "auto":
        return registry.plugins.offers("method")
    if isinstance(name, Method | PointDrawer):
        return {type(name).__name__: name}
    return {name: registry.plugins.get("method", name)}


def _variants(offered: Method | PointDrawer, stage_one: StageOne) -> list[Method]:
    """A method as it is, or a drawer as one method for each window that it could draw on."""
    if isinstance(offered, Method):
        return [offered]
    return [TwoStage(offered, window, stage_one) for window in stage_one.windows()]


def _require_tolerance(name: str, achieved: float, tolerance: float) -> None:
    if not achieved <= tolerance:
        raise ToleranceError(
            f"the error bound cannot be met by method {name!r} here; use a smaller window",
            excess=achieved / tolerance,
        )


def _most_informative(tried: list[_Failure], refused: list[_Failure], name: object) -> Exception:
    """The error to raise if no method serves: the first that says more than "does not apply"."""
    failures = tried + refused
    for _, error in failures:
        if isinstance(error, NotApplicableError):
            continue
        if tried and isinstance(tried[0][1], NotApplicableError):
            cheapest, reason = tried[0]
            cause = f"method {cheapest!r} does not apply, since {reason}. Otherwise, "
            error.args = (cause + str(error.args[0] if error.args else ""), *error.args[1:])
        return error
    reasons = dict(failures)
    if name != "auto":
        method, reason = failures[0]
        return NotApplicableError(f"method {method!r} does not apply: {reason}; use method='auto'")
    listed = "; ".join(f"{method}: {reason}" for method, reason in reasons.items())
    if not listed:
        return InputError("no sampling method is installed; reinstall dppcore with pip")
    return NotApplicableError(f"no method can sample this ({listed})")


def _describe_count(request: Request) -> str:
    if request.size is not None:
        return f"{request.size} points"
    return f"about {request.process.expected_count(request.window):.3g} points"
