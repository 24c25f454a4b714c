"""Where each name that an old pickle may hold is found today."""

import pkgutil
import sys
from functools import partial
from types import ModuleType
from typing import Any, Self

import numpy as np

from .._design.linear import Affine
from .._design.weights import Weights
from .._portable import Portable
from .._stored import wrap


class Inert:
    """Stands for an object of a class that is gone, and holds its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


class InertTuple(tuple[Any, ...]):
    """The same for a named tuple."""

    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)


class Spending:
    """`design.w` on a region had no state, and so suits any region."""

    def __new__(cls) -> Any:
        return wrap(Weights, Affine(None, None, np.zeros(0)))


def unpacked(pickles: dict[str, bytes]) -> Portable:
    return Portable.from_state({"pickles": pickles})


def unused(*arguments: object) -> None:
    """Stands for a function that an old object kept, and that its successor does not call."""


_INERT, _INERT_TUPLE, _UNUSED = (f"_legacy.aliases:{n}" for n in ("Inert", "InertTuple", "unused"))
_NAMES = "ArrayNames", "PrefixedNames", "TakenNames"

# By module of `oed._model`, and by name: a module of `oed`, and the name there if it differs.
_MOVED: dict[str, dict[str, str]] = {
    "assessment": {"Report": "_design.reporting.report"},
    "blocks": {"Blocks": "_design.blocks"},
    "candidates": {"Candidates": "_candidates.candidates"},
    "combined": {"Combined": "_design.design:RobustDesign", "OfScenarios": "_design.combining"},
    "compare": {
        "Comparison": "_design.comparing.comparison",
        "Trial": "_design.comparing.trial",
        "compare": "_design.comparing.compare",
    },
    "costs": {
        "Budget": "_design.weights:LinearConstraint",
        "Spending": "_legacy.aliases",
        "Total": "_design.weights:LinearExpression",
    },
    "design": {"Design": "_design.design"},
    "effort": {"Timeline": _INERT},
    "error_curve": {"ErrorCurve": "network._error_curve"},
    "estimate": {"Estimate": "_inference.result"},
    "experiment": {"Experiment": "_candidates.experiment"},
    "formulas": {},
    "formulas.coding": dict.fromkeys(["Coding", "State"], "_candidates.formulas.coding"),
    "formulas.elsewhere": {"Formula": _INERT},
    "formulas.origin": {"Origin": "_candidates.formulas.origin"},
    "formulas.response": {"Response": "_candidates.formulas.response"},
    "guess": {"Guess": "_candidates.guess"},
    "limits": {"Efficiency": "_design.limits", "Limit": "_design.limits:EfficiencyLimit"},
    "lookup": {"Lookup": "_tables.lookup"},
    "names": dict.fromkeys(_NAMES, "_tables.names"),
    "noise": {"Noise": "_candidates.noise"},
    "nonlinear": {},
    "nonlinear.model": {"Model": "_candidates.nonlinear.mean_model:MeanModel"},
    "nonlinear.points": {"Form": "_candidates.nonlinear.points"},
    "placing": {},
    "placing.anchor": {"Anchor": _INERT_TUPLE},
    "placing.effects": {"Effects": _INERT_TUPLE, "_coded": _UNUSED},
    "placing.predicted": {"Everywhere": _INERT},
    "portable": {"_unpack": "_legacy.aliases:unpacked"},
    "regions": {},
    "regions.factors": {"Factor": "_regions.factors"},
    "regions.linear": {"Linear": "_regions.linear"},
    "regions.region": {"Region": "_regions.region"},
    "scenarios": {
        "Scenario": "_design.scenarios",
        "Scenarios": "_design.scenarios",
        "_nothing": _UNUSED,
    },
    "selection": {
        "ByName": "_tables.selection",
        "Lookup": "_tables.lookup",
        "PositionError": "_tables.selection",
    },
    "solution": {"Solution": "_design.solution"},
    "stack": {"Stack": "_candidates.stack"},
    "station_variances": {"StationVariances": _INERT},
    "stations": {"Stations": "network._stations"},
    "tables": {"Point": "_tables.settings:Setting"},
    "trade_off": {"TradeOff": "robust._trade_off"},
    "weights": {
        "Constraint": "_design.weights:LinearConstraint",
        "Expression": "_design.weights:LinearExpression",
        "Weights": "_design.weights",
    },
}


def provide_old_modules() -> None:
    """Each finds its names when asked, so a pickle loads only the packages that it needs."""
    for path, names in _MOVED.items():
        module = ModuleType(f"oed._model.{path}")
        vars(module).update(__path__=[], __getattr__=partial(_find, names))
        sys.modules[module.__name__] = module


def _find(names: dict[str, str], name: str) -> object:
    if name not in names:
        raise AttributeError(name)
    module, _, renamed = names[name].partition(":")
    return pkgutil.resolve_name(f"oed.{module}:{renamed or name}")
