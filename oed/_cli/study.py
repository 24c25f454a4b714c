"""From a study's file and options to a region, a model and tables of runs."""

import re
from argparse import Namespace
from functools import partial
from typing import Any

from .._candidates.candidates import Candidates
from .._design.blocks import BLOCK
from .._design.design import Design
from .._errors import InvalidInputError
from .._readers.messages import shown
from .._readers.study import factor_values, read_study
from .._readers.table import Table, read_table
from .._regions.factors import Factor
from .._regions.region import Region
from .._stored import unwrap
from .._tables.display import counted
from .._tables.lookup import Lookup
from .._types import Frame
from .candidates import factor_column, formula_columns, refuse_totals
from .models import usual_model
from .options import UsageError
from .output import Output
from .runs import RunTable, level_of, read_runs, unknown_level
from .strata import Sizes, blocks_of, with_inner_blocks_apart, with_options
from .study_options import MODELS

_PLAIN = "formula model criterion runs seed made response power sigma alpha"


class Study:
    """A file's settings, which options replace. Their factors and rules are added to its own."""

    def __init__(self, args: Namespace) -> None:
        self._args = args
        self.settings = settings = (
            {} if args.study is None else read_study(args.study, args.encoding)
        )
        if args.formula is not None or args.model is not None:
            settings |= {"formula": None, "model": None}
        settings |= {k: v for k in _PLAIN.split() if (v := getattr(args, k, None)) is not None}
        if getattr(args, "effect", None):
            settings["effect"] = _effect(args.effect)
        self.strata = with_options(settings.get("blocks", {}), args)
        given = [_named(text, "--factor", "time=360:720") for text in args.factor or []]
        if len(dict(given)) < len(given):
            raise UsageError("--factor names a factor twice.")
        self._factors = settings.get("factors", {}) | {k: factor_values(k, v) for k, v in given}
        # The file may name an input, which no output may then replace.
        self.output = Output(Namespace(**vars(args) | {"made": settings.get("made")}))
        self._say = self.output.say

    @property
    def stratum_names(self) -> list[str]:
        """The columns of blocks that a file of runs may have."""
        return list(self.strata) or [BLOCK]

    def table(self, path: str) -> Table:
        args = self._args
        table = read_table(path, encoding=args.encoding, decimal=args.decimal, sheet=args.sheet)
        refuse_totals(table)
        return table

    def region(self, runs: Table | None = None) -> Region:
        """Without factors, the ranges and the levels that these runs have."""
        factors, formula = self._factors, self.settings.get("formula")
        if not factors and runs is not None and formula is not None:
            for name, column in formula_columns(runs, formula).items():
                values = list(dict.fromkeys(factor_column(runs, column, name, formula)))
                as_levels = re.search(rf"\bC\(\s*`?{re.escape(name)}(?!\w)", formula)
                is_range = not isinstance(values[0], str) and not as_levels
                factors[name] = (min(values), max(values)) if is_range and values[1:] else values
        if not factors:
            either = "" if runs is None else ", or a --formula of the file's columns"
            raise UsageError(f"there are no factors. Give --factor, or a study's file{either}.")
        if taken := {"run", "runs", *self.stratum_names} & set(factors):
            raise UsageError(f"a run sheet has its own column {min(taken)!r}. Rename that factor.")
        known = unwrap(Region(factors)).factors
        self._say("; ".join(map(_described, known)))
        rules = [*self.settings.get("forbid", []), *map(_combination, self._args.forbid or [])]
        allowed = [partial(_avoids, _levels(rule, known)) for rule in rules]
        where = [*self.settings.get("where", []), *(self._args.where or []), *allowed]
        return Region(factors, where=where)

    def runs(
        self, table: Table, region: Region, response: str | None = None, *, as_stage: bool = False
    ) -> RunTable:
        factors, names = unwrap(region).factors, self.stratum_names
        runs = read_runs(table, factors, names, self._say, response, as_stage=as_stage)
        return runs._replace(frame=with_inner_blocks_apart(runs.frame, self.strata, self._say))

    def block_sizes(self, runs: RunTable, region: Region, path: str | None = None) -> Sizes:
        """Those of a file's blocks, by name. With its `path`, it must have the study's strata."""
        frame = runs.frame
        for name, own in self.strata.items():
            if path is not None and name not in frame and ("sizes" in own or name != BLOCK):
                raise InvalidInputError(
                    f"{path}: the study has blocks, but there is no column {name!r}."
                )
        names = [name for name in self.stratum_names if name in frame]
        if runs.has_whole_plots and len(names) == 1:
            self._take_whole_plots(frame, names[0], region)
        counts = frame["runs"] if "runs" in frame else frame.assign(runs=1)["runs"]
        sums = {name: counts.groupby(frame[name].to_numpy(), sort=False).sum() for name in names}
        return {name: own.astype(int).to_dict() for name, own in sums.items()}

    def _take_whole_plots(self, runs: Frame, stratum: str, region: Region) -> None:
        """Unless the study says otherwise, what is constant in every plot is hard to change."""
        settings = self.strata.setdefault(stratum, {})
        if "hard_to_change" not in settings:
            levels = runs.groupby(stratum, sort=False)[list(region.factors)].nunique()
            settings["hard_to_change"] = [name for name in levels if levels[name].max() == 1]
        ratio = settings.setdefault("variance_ratio", 1.0)
        hard = ", ".join(settings["hard_to_change"]) or "no factor"
        self._say(f"Whole plots: {hard} is hard to change, with a variance ratio of {ratio:g}")

    def design(self, region: Region, runs: float | None, sizes: Sizes) -> Design:
        settings = self.settings
        model = self._model(region)
        listed = ", ".join(
            [*map(str, model.parameters[:12]), *["…"] * (len(model.parameters) > 12)]
        )
        self._say(f"{counted(len(model.parameters), 'term')}: {listed}")
        blocks = blocks_of(self.strata, sizes) or None
        if blocks and runs not in (None, sum(blocks[0].sizes)):
            raise UsageError(f"the blocks hold {sum(blocks[0].sizes)} runs, not {runs}.")
        whole = runs is not None or blocks is not None
        total = 1 if runs is None else runs
        criterion = settings.get("criterion", "D")
        return Design(model, criterion, total=total, integer=whole, blocks=blocks)

    def _model(self, region: Region) -> Candidates:
        formula, kind = self.settings.get("formula"), self.settings.get("model")
        if formula is not None and kind is not None:
            raise InvalidInputError("the study has both a formula and a model. Keep one.")
        if formula is not None:
            return Candidates.from_formula(formula, region)
        if (kind := "quadratic" if kind is None else kind.lower()) not in MODELS:
            raise InvalidInputError(f"model must be one of {', '.join(MODELS)}, not {kind!r}.")
        return usual_model(region, kind)

    @property
    def tests(self) -> dict[str, Any]:
        return {k: self.settings[k] for k in ("effect", "sigma", "alpha") if k in self.settings}


def _effect(given: list[tuple[str | None, Any]]) -> Any:
    """One size for all terms, or a size for each that is named."""
    effects = dict(given)
    if None in effects and len(effects) > 1:
        raise UsageError("give one --effect for all terms, or name the term of each.")
    return effects.get(None, effects)


def _described(factor: Factor) -> str:
    if factor.levels is None:
        return f"{factor.name} from {factor.low:g} to {factor.high:g}"
    return f"{factor.name} at {' or '.join(map(str, factor.levels))}"


def _named(text: str, option: str, example: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (sign and name.strip() and value.strip()):
        raise UsageError(f"{option} takes something like {example}, not {shown(text)}.")
    return name.strip(), value.strip()


def _combination(text: str) -> dict[str, str]:
    pairs = [_named(part, "--forbid", "oil=corn,pan=steel") for part in text.split(",")]
    if len(dict(pairs)) < len(pairs):
        raise UsageError(f"--forbid {text} names a factor twice. Give each combination apart.")
    return dict(pairs)


def _levels(rule: Any, factors: tuple[Factor, ...]) -> dict[str, Any]:
    if not isinstance(rule, dict) or not rule:
        raise InvalidInputError(f'forbid takes tables such as {{ oil = "corn" }}, not {rule!r}.')
    lookup, found = Lookup([factor.name for factor in factors], "factor"), {}
    for name, value in rule.items():
        factor = factors[lookup.position(name)]
        try:
            found[name] = value if value in (factor.levels or ()) else level_of(str(value), factor)
        except KeyError:
            raise InvalidInputError(f"forbid: {unknown_level(str(value), factor)}") from None
    return found


def _avoids(combination: dict[str, Any], point: Any) -> bool:
    return any(point[name] != value for name, value in combination.items())
