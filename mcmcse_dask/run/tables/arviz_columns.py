"""The columns of ArviZ's ``to_dataframe()``, whose names are tuples, or in CSV their text."""

import re
from dataclasses import replace

from mcmcse_dask.base.errors import listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import POSTERIOR, STATISTICS_OF, Roles
from mcmcse_dask.run.tables.table import Table

# Quoted text, or a bare number. NumPy may wrap either, as in np.int64(0).
_ITEM = re.compile(r"""(?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^\s,()]+))""")
_ROLES = {POSTERIOR: "parameter", STATISTICS_OF[POSTERIOR]: "statistic"}


def _items(name: str) -> list[str]:
    """The items of a name such as ``('posterior', 'theta[0]', 'Choate')``; none for other names."""
    if not (name.startswith("('") and name.endswith(")")):
        return []
    return ["".join(groups) for groups in _ITEM.findall(name)]


def _label(variable: str, *coordinates: str) -> str:
    """A column's label as ArviZ's summary has it: ``theta[0]`` at Choate is ``theta[Choate]``."""
    if not coordinates:
        return variable
    stem = re.sub(r"\[[\d,]*\]$", "", variable)
    return f"{stem}[{', '.join(coordinates)}]"


def with_arviz_groups(table: Table, roles: Roles, messages: Messages) -> tuple[Table, Roles]:
    """The table with plain names, and the roles that follow from the groups in its own names."""
    items = {place: _items(name) for place, name in enumerate(table.names) if name[:1] == "("}
    items = {place: of_name for place, of_name in items.items() if len(of_name) > 1}
    if not any(group == POSTERIOR for group, *_ in items.values()):
        # The frame of one group has tuples only for elements, as in ('theta[0]', 'Choate').
        labels = {place: _label(*each) for place, each in items.items() if each[0].endswith("]")}
        if labels:
            table = replace(table, names=[labels.get(*pair) for pair in enumerate(table.names)])
        return table, roles
    names, by_place = list(table.names), dict(roles.by_place)
    for place, (group, *rest) in items.items():
        by_place[place] = _ROLES.get(group, "ignore")
        if group in _ROLES:
            names[place] = _label(*rest)
    if others := sorted({group for group, *_ in items.values()} - _ROLES.keys()):
        messages.add(f"Set aside, as ArviZ's other groups: {listing(others)}.")
    return replace(table, names=names), replace(roles, by_place=by_place)
