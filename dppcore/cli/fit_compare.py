"""`dppcore fit --compare`: the stationary families and independent points, ranked by AIC."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from dppcore.cli.fit_report import Group, print_heading, print_rows
from dppcore.cli.options import printable
from dppcore.core import registry
from dppcore.core.parameters import parameters_of
from dppcore.errors import DPPError, InputError
from dppcore.support import validate
from dppcore.support.progress import stage

if TYPE_CHECKING:
    from dppcore.stats import Fit

_INDEPENDENT = "independent"
_FIGURES = {"log_likelihood": "log likelihood", "aic": "AIC", "difference": "difference"}


def families(fixed: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """The installed stationary families with an intensity and more to fit, and what each fixes."""
    found = {}
    for name in registry.plugins.names("kernel"):
        with suppress(DPPError):  # `dppcore list` reports a broken plugin
            declared = parameters_of(kind := registry.kernel_class(name))
            is_model = getattr(kind, "is_stationary", False) is True and "intensity" in declared
            if is_model and kind.parameter_bounds({"intensity": 1.0, "dim": 2}):
                found[name] = {key: x for key, x in fixed.items() if key in declared}
    for key in sorted(fixed.keys() - set().union(*found.values())):
        known = {x for name in found for x in parameters_of(registry.kernel_class(name))}
        raise InputError(
            f"fix must name a parameter of some family, got {key!r}; "
            f"{validate.suggestion(key, sorted(known))}"
        )
    return found


def ranking(
    models: dict[str, dict[str, float]], fitted: Callable[[str, dict[str, float]], Group]
) -> list[dict[str, Any]]:
    """A row for each model, the least AIC first. `fitted` takes its name and what it fixes."""
    rows, result = [], None
    for name, fixed in models.items():
        row = _row(name, None, [])
        try:
            with stage(f"fitting {name}"):
                group = fitted(name, fixed)
                if group.result is None:
                    raise InputError(group.notes[-1])
                result = group.result
                row = _row(name, result.parameters, group.notes)
                row |= {"log_likelihood": result.log_likelihood, "aic": result.aic}
                if math.isinf(result.aic):
                    raise InputError("the data are impossible under the fitted kernel")
        except DPPError as error:
            row |= {"log_likelihood": None, "aic": None, "error": str(error)}
        rows.append(row)
    if result is not None:
        rows.append(_independent(result))
    rows.sort(key=lambda row: math.inf if row["error"] else row["aic"])
    return [x if x["error"] else x | {"difference": x["aic"] - rows[0]["aic"]} for x in rows]


def _row(model: str, parameters: dict[str, Any] | None, notes: list[str]) -> dict[str, Any]:
    figures = dict.fromkeys(_FIGURES)
    return {"model": model, **figures, "parameters": parameters, "notes": notes, "error": None}


def _independent(result: "Fit") -> dict[str, Any]:
    """The row of the Poisson process that has this fit's data and intensity."""
    kept, intensity = result._kept(), result.parameters["intensity"]
    value = kept.data.count * math.log(intensity) - intensity * kept.data.volume
    if result.trend is not None:  # which expects as many points as there are
        value = np.log(result.trend(np.concatenate(kept.data.patterns))).sum() - kept.data.count
    value = float(value) + kept.log_jacobian
    figures = {"log_likelihood": value, "aic": 2 * (kept.intensity_parameters - value)}
    return _row(_INDEPENDENT, {"intensity": intensity}, []) | figures


def print_rankings(
    summary: dict[str, Any], rankings: dict[str, list[dict[str, Any]]], as_json: bool
) -> None:
    """One table for each group, or all of them as JSON."""
    if all(row["error"] for rows in rankings.values() for row in rows):
        errors = [row["error"] for rows in rankings.values() for row in rows]
        raise InputError(
            f"no model could be fitted: {errors[0] if errors else 'none is installed'}"
        )
    if as_json:
        groups = [{"group": label, "models": rows} for label, rows in rankings.items()]
        click.echo(json.dumps(summary | {"groups": groups}, indent=2))
        return
    print_heading("Models by AIC", summary)
    for label, rows in rankings.items():
        if len(rankings) > 1:
            click.echo(printable(f"\nGroup {label}"))
        print_rows(list(map(_cells, rows)))
        fits = [x for x in rows if x["parameters"] and x["model"] != _INDEPENDENT]
        for line in dict.fromkeys(line for row in fits for line in row["notes"]):
            names = [row["model"] for row in fits if line in row["notes"]]
            click.echo(
                printable(f"{', '.join(names) if len(names) < len(fits) else label}: {line}")
            )


def _cells(row: dict[str, Any]) -> dict[str, str]:
    values = (row["parameters"] or {}).items()
    parameters = ", ".join(f"{name}={x:.4g}" for name, x in values if isinstance(x, float))
    return {
        "model": row["model"],
        **{title: "-" if row["error"] else f"{row[key]:.1f}" for key, title in _FIGURES.items()},
        "parameters": printable("; ".join(filter(None, [parameters, row["error"]]))),
    }
