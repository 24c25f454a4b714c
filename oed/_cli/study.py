"""From a study's file and options to a region, a model and tables of runs."""

import re
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from .._candidates.candidates import Candidates
from .._candidates.formulas.usual import usual_model
from .._design.blocks import BLOCK
from .._design.design import Design
from .._errors import InvalidInputError
from .._readers.messages import shown
from .._readers.study import StratumSettings, StudySettings, factor_values, read_study
from .._readers.table import Table
from .._regions.factors import Factor
from .._regions.region import Region
from .._stored import unwrap
from .._tables.display import counted
from .._tables.lookup import Lookup
from .._types import Frame
from .arguments import UsageError, is_given
from .columns import factor_column, formula_columns, read_rows
from .output import Output
from .runs import RunTable, level_of, read_runs, unknown_level
from .strata import (
    Sizes,
    blocks_of,
    crossed,
    sizes_in,
    with_inner_blocks_apart,
    with_options,
)
from .terminal import first_few

_REPLACED = "formula model criterion runs seed made response power sigma alpha"


class Study:
    """A file's settings, which options replace. Their factors and rules are added to its own."""

    def __init__(self, args: Namespace) -> None:
        self._args = args
        filed = StudySettings() if args.study is None else read_study(args.study, args.encoding)
        self.settings = _with_options(filed, args)
        self.strata = self.settings.blocks
        # The file may name an input, which no output may then replace.
        self.output = Output(Namespace(**vars(args) | {"made": self.settings.made}))
        self._say = self.output.say

    @property
    def stratum_names(self) -> list[str]:
        """The columns of blocks that a file of runs may have."""
        return list(self.strata) or [BLOCK]

    @property
    def tests(self) -> dict[str, Any]:
        """The keywords of `report` that the study gives."""
        settings = self.settings
        given = {"effect": settings.effect, "sigma": settings.sigma, "alpha": settings.alpha}
        return {name: value for name, value in given.items() if value is not None}

    def table(self, path: str) -> Table:
        return read_rows(self._args, path)

    def region(self, runs: Table | None = None) -> Region:
        """The study's region. Without factors, it has the ranges and the levels of these runs."""
        settings, factors = self.settings, self.settings.factors
        if not factors and runs is not None and settings.formula is not None:
            factors = _factors_in(runs, settings.formula)
        if not factors:
            either = "" if runs is None else ", or a --formula of the file's columns"
            raise UsageError(f"there are no factors. Give --factor, or a study's file{either}.")
        if taken := {"run", "runs", *self.stratum_names} & set(factors):
            raise UsageError(f"a run sheet has its own column {min(taken)!r}. Rename that factor.")
        known = unwrap(Region(factors)).factors
        self._say("; ".join(map(_described, known)))
        allowed = [partial(_avoids, _levels(rule, known)) for rule in settings.forbid]
        return Region(factors, where=[*settings.where, *allowed])

    def runs(
        self, table: Table, region: Region, response: str | None = None, *, as_stage: bool = False
    ) -> RunTable:
        """Read a table's runs, as `read_runs` does, with a label of its own for every block."""
        factors, names = unwrap(region).factors, self.stratum_names
        runs = read_runs(table, factors, names, self._say, response, as_stage=as_stage)
        frame = with_inner_blocks_apart(runs.frame, self.strata, self._say)
        for first, second in crossed(frame, [name for name in names if name in frame]):
            self._say(f"{first} and {second} are crossed: equal labels are one block throughout")
        return runs._replace(frame=frame)

    def require_strata(self, runs: RunTable, path: str) -> None:
        """Refuse a file that lacks the column of one of the study's strata."""
        for name, own in self.strata.items():
            if name not in runs.frame and (own.sizes or name != BLOCK):
                raise InvalidInputError(
                    f"{path}: the study has blocks, but there is no column {name!r}."
                )

    def adopt_blocks(self, runs: RunTable, region: Region) -> dict[str, dict[object, int]]:
        """Return the sizes of a file's blocks. If those are whole plots, so are the study's."""
        names = [name for name in self.stratum_names if name in runs.frame]
        if runs.has_whole_plots and len(names) == 1:
            self._adopt_whole_plots(runs.frame, names[0], region)
        return sizes_in(runs.frame, names)

    def _adopt_whole_plots(self, runs: Frame, column: str, region: Region) -> None:
        """Unless the study says otherwise, what is constant in every plot is hard to change."""
        plots = self.strata.setdefault(column, StratumSettings())
        if plots.hard_to_change is None:
            levels = runs.groupby(column, sort=False)[list(region.factors)].nunique()
            plots.hard_to_change = [name for name in levels if levels[name].max() == 1]
        if plots.variance_ratio is None:
            plots.variance_ratio = 1.0
        hard, ratio = ", ".join(plots.hard_to_change) or "no factor", plots.variance_ratio
        self._say(f"Whole plots: {hard} is hard to change, with a variance ratio of {ratio:g}")

    def design(self, region: Region, runs: int | None, sizes: Sizes) -> Design:
        """The design of so many runs, or of blocks of these sizes; without either, of weights."""
        model = self._model(region)
        self._say(f"{counted(len(model.parameters), 'term')}: {first_few(model.parameters)}")
        blocks = blocks_of(self.strata, sizes) or None
        if blocks and runs not in (None, sum(blocks[0].sizes)):
            raise UsageError(
                f"the blocks hold {sum(blocks[0].sizes)} runs, not {runs}. Give --blocks the "
                "sizes of the new blocks; the number of runs follows from them."
            )
        whole = runs is not None or blocks is not None
        total = 1 if runs is None else runs
        return Design(model, self.settings.criterion, total=total, integer=whole, blocks=blocks)

    def _model(self, region: Region) -> Candidates:
        formula, kind = self.settings.formula, self.settings.model
        if formula is None:
            return usual_model(region, "quadratic" if kind is None else kind.lower())
        if kind is not None:
            raise InvalidInputError("the study has both a formula and a model. Keep one.")
        return Candidates.from_formula(formula, region)


def _with_options(filed: StudySettings, args: Namespace) -> StudySettings:
    changes = {name: vars(args)[name] for name in _REPLACED.split() if is_given(args, name)}
    if "formula" in changes or "model" in changes:
        filed = replace(filed, formula=None, model=None)
    if is_given(args, "effect"):
        changes["effect"] = _effect(args.effect)
    factors = [_named(text, "--factor", "time=360:720") for text in args.factor or []]
    if len(dict(factors)) < len(factors):
        raise UsageError("--factor names a factor twice.")
    return replace(
        filed,
        factors=filed.factors | {name: factor_values(name, text) for name, text in factors},
        where=[*filed.where, *(args.where or [])],
        forbid=[*filed.forbid, *map(_combination, args.forbid or [])],
        blocks=with_options(filed.blocks, args),
        **changes,
    )


def _factors_in(runs: Table, formula: str) -> dict[str, Any]:
    """The range or the levels that the runs have, for each name in the formula."""
    factors = {}
    for name, column in formula_columns(runs, formula).items():
        values = list(dict.fromkeys(factor_column(runs, column, name, formula)))
        as_levels = re.search(rf"\bC\(\s*`?{re.escape(name)}(?!\w)", formula)
        is_range = len(values) > 1 and not isinstance(values[0], str) and not as_levels
        factors[name] = (min(values), max(values)) if is_range else values
    return factors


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


def _levels(rule: object, factors: tuple[Factor, ...]) -> dict[str, Any]:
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
