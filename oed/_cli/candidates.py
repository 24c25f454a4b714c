"""From a table of candidates and the options to a design."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from .._candidates.candidates import Candidates
from .._design.design import Design
from .._errors import InvalidInputError, needs_extra
from .._readers.decimals import is_number
from .._readers.messages import shown
from .._readers.table import Table
from .._tables.display import counted
from .._types import Array
from .arguments import refuse
from .columns import factor_column, formula_columns, read_rows
from .design import bounded, budget, criterion
from .terminal import first_few

# Columns that are no regressors, and the headings that mark them without an option.
_ROLES = {
    "name": ("name", "id", "label", "candidate", "experiment", "run"),
    "group": ("group",),
    "variance": ("variance",),
    "cost": ("cost",),
}
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")


def candidate_design(args: Namespace, say: Callable[[str], None]) -> Design:
    """Read the candidates, say what was read, and declare their design."""
    spend = budget(args)
    if args.budget is None:
        refuse(args, ["cost"], "needs --budget")
    if args.formula is not None:
        refuse(args, ["group"], "does not go with --formula")
    table = read_rows(args, args.file)
    factors = {} if args.formula is None else formula_columns(table, args.formula)
    chosen = [table.require(name) for name in args.columns or []]
    roles = _roles(table, args, taken=[*chosen, *factors.values()])
    variance = _variances(table, roles["variance"]) if "variance" in roles else None
    if args.formula is not None:
        candidates = _from_formula(table, args.formula, factors, roles, variance)
    else:
        candidates = _from_rows(table, chosen, roles, variance)

    parameters = [str(name) for name in candidates.parameters]
    listed = first_few(parameters)
    used = [role for role in roles if role != "cost" or args.budget]
    sources = "".join(f"; {role} from {shown(table.columns[roles[role]])}" for role in used)
    say(f"{args.file}: {counted(len(candidates), 'candidate')}; parameters {listed}{sources}")

    design = bounded(Design(candidates, criterion(args, parameters), **spend), args)
    if args.budget is None:
        return design
    if "cost" not in roles:
        raise table.error("--budget needs a column 'cost', or --cost to name another.")
    return design.subject_to(_costs(table, roles) @ design.w <= args.budget)


def _roles(table: Table, args: Namespace, taken: Sequence[int]) -> dict[str, int]:
    """The column of each role. One that an option already uses does not get a role by default."""
    options = vars(args)
    roles = {role: table.require(options[role]) for role in _ROLES if options[role]}
    for role, headings in _ROLES.items():
        if role not in roles and not (role == "group" and args.formula is not None):
            found = [table.find(heading) for heading in headings]
            if role == "name" and not table.columns[0]:  # the index that pandas and R write
                found.append(0)
            free = [c for c in found if c is not None and c not in (*taken, *roles.values())]
            if filled := [c for c in free if any(table.text(c, blank=""))]:
                roles[role] = filled[0]
    return roles


def _from_rows(
    table: Table, columns: list[int], roles: dict[str, int], variance: Array | None
) -> Candidates:
    if not columns:
        columns = _regressors(table, roles)
    if len(set(columns)) < len(columns):
        raise table.error("--columns names a column twice.")
    F = np.column_stack([table.numbers(column) for column in columns])
    parameters = [table.columns[column] for column in columns]
    if "group" in roles:
        groups = table.text(roles["group"])
        return Candidates.from_rows(F, variance, groups=groups, parameters=parameters)
    return Candidates.from_rows(F, variance, names=_names(table, roles), parameters=parameters)


def _regressors(table: Table, roles: dict[str, int]) -> list[int]:
    """All columns without a role. A first column of text holds the names, whatever its heading."""
    unnamed = not roles.keys() & {"name", "group"}
    first = table.text(0, blank="")
    if unnamed and any(first) and not any(map(is_number, first)):
        roles["name"] = 0
    labels = {table.find(heading) for heading in chain(*_ROLES.values(), _REMARKS)}
    labels.update(roles.values())
    columns = [c for c, name in enumerate(table.columns) if c not in labels and (c or name)]
    for column in columns:
        if not table.columns[column]:
            raise table.error(f"column {column + 1} has no heading. Name it, or use --columns.")
        if not any(map(is_number, table.text(column, blank=""))):
            raise table.error(
                f"column {shown(table.columns[column])} holds no numbers. Choose the regressors "
                "with --columns, or give a --formula to use it as a factor."
            )
    if not columns:
        raise table.error("there is no column of numbers. For factors of text, give a --formula.")
    return columns


def _from_formula(
    table: Table,
    formula: str,
    factors: dict[str, int],
    roles: dict[str, int],
    variance: Array | None,
) -> Candidates:
    with needs_extra("tables", "--formula"):
        import pandas

    settings = {
        word: factor_column(table, column, word, formula) for word, column in factors.items()
    }
    frame = pandas.DataFrame(settings, index=_names(table, roles))
    try:
        return Candidates.from_formula(formula, frame, variance)
    except InvalidInputError as error:
        # The frame has only the columns in use, and a misspelt name is among the others.
        message = str(error).replace(str(list(settings)), str(list(table.columns)))
        raise InvalidInputError(f"{table.path}: {message}") from None


def _names(table: Table, roles: dict[str, int]) -> Sequence[int | str]:
    """The names in the file, or else the rows' numbers, from 1."""
    if "name" not in roles:
        return range(1, len(table) + 1)
    names = table.text(roles["name"])
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            heading = shown(table.columns[roles["name"]])
            raise table.error(
                f"the name {shown(name)} is on line {table.lines[first[name]]} too. Rename one; "
                f"or, if such rows are observed together, use --group {heading} with regressors.",
                row,
            )
    return names


def _variances(table: Table, column: int) -> Array:
    variances = table.numbers(column)
    table.refuse(variances <= 0, variances, "a variance must be positive")
    return variances


def _costs(table: Table, roles: dict[str, int]) -> Array:
    """One for each candidate. A group's rows must agree: a sum would be a guess."""
    costs = table.numbers(roles["cost"])
    if "group" not in roles:
        return costs
    by_group: dict[str, float] = {}
    for row, group in enumerate(table.text(roles["group"])):
        if by_group.setdefault(group, costs[row]) != costs[row]:
            message = f"the group {shown(group)} has two costs. Give each row the whole group's."
            raise table.error(message, row)
    return np.array(list(by_group.values()))
