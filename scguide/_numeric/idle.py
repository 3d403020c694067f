"""Arguments that have no effect beside the others. Each gets a warning, since released programs must keep running."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from .._warn import warn


def idle_in_transport(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the arguments of `ot.solve` or `ot.solve_linear` that these settings leave without effect, and why."""
    method, transport = settings.get("method"), settings.get("transport", "balanced")
    idle = {}
    if transport != "partial":
        idle["mass"] = f"with transport={transport!r}. Only transport='partial' moves a set mass"
    if transport != "unbalanced":
        idle["marginal_penalty"] = f"with transport={transport!r}. It belongs to transport='unbalanced'"
    if settings.get("epsilon") == 0 and method != "kpg-rl-gw":
        idle["tol"] = "with epsilon=0, which is solved exactly"
    if method == "kpg-rl":
        idle["alpha"] = "with method='kpg-rl', which has only one term to weigh. Use 'kpg-rl-kp' or 'kpg-rl-gw'"
    if settings.get("divergence") == "distance":
        idle["temperature"] = "with divergence='distance', which takes no softmax"
    if settings.get("guide") is not None:
        idle |= dict.fromkeys(("temperature", "divergence"), "beside your own `guide`")
        if method == "kpg-rl" or settings.get("cost") is not None:
            idle["metric"] = "when all costs are given"
    if method in ("kpg-rl-kp", "kpg-rl-gw") and settings.get("alpha") == 1:
        idle |= dict.fromkeys(("temperature", "divergence", "guide"), "with alpha=1, which leaves the relations out")
    if method == "kpg-rl-kp" and settings.get("alpha") == 0:
        idle["cost"] = "with alpha=0, which leaves the cost out"
    return idle


def effective(**settings: Any) -> dict[str, Any]:
    """Return those settings of a solver that have an effect, for a caller that passes on all that it has."""
    idle = idle_in_transport(settings).keys() - {"cost", "guide"}
    return {name: value for name, value in settings.items() if name not in idle}


def warn_if_idle(function: Callable[..., Any], values: Mapping[str, Any], idle: Mapping[str, str]) -> None:
    """Warn the caller of `function` of each `idle` argument whose value is not the default."""
    parameters = inspect.signature(function).parameters
    for name in filter(values.__contains__, idle):
        value, default = values[name], parameters[name].default
        if value is not default and not (isinstance(value, str | Real) and value == default):
            warn(f"`{name}` has no effect {idle[name]}.")
