"""Reading YAML strictly, into the values that the command line would have given."""

import json
from dataclasses import MISSING, fields
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import yaml

from mcmcse_cli import arguments
from mcmcse_dask import InputError
from mcmcse_dask.frontend import unknown

_Group = TypeVar("_Group")


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let replace the first."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for i, (key, _) in enumerate(node.value):
            if key.value in keys[:i]:
                raise InputError(
                    f"line {key.start_mark.line + 1}: the key {key.value!r} is repeated."
                )
        return super().construct_mapping(node, deep)

    def construct_number(self, node: Any) -> Any:
        """YAML 1.1 takes 12:00:00 for 43,200, which a queue would take for minutes."""
        return (
            node.value
            if ":" in node.value
            else yaml.SafeLoader.yaml_constructors[node.tag](self, node)
        )


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_number)


def parsed(text: bytes) -> Any:
    """An error does not quote its line, which may hold a secret."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}{error.problem}.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(" ".join(str(error).split())) from None


def keys_of(section: str, given: Any, known: Any) -> dict[str, Any]:
    if not isinstance(given := {} if given is None else given, dict):
        raise InputError(f"{section} must hold keys and values, not a {type(given).__name__}.")
    for key in given:
        if key not in known:
            raise unknown(f"key in {section}:", key, known)
    return given


def value_of(where: str, value: Any, hint: Any) -> Any:
    """A YAML value as the command line would have given it."""
    kinds = get_args(hint) if isinstance(hint, UnionType) else (hint,)
    if value is None and type(None) in kinds:
        return None
    if get_origin(kinds[0]) is list:
        if isinstance(value, dict) and where.endswith(("coords", "circular")):
            return [f"{dim}={value_of(where, labels, str)}" for dim, labels in value.items()]
        return [
            value_of(where, item, str) for item in (value if isinstance(value, list) else [value])
        ]
    if kinds[0] is str and not isinstance(value, bool):
        if isinstance(value, dict) and where.endswith("storage_options"):
            return json.dumps(value)
        if not isinstance(value, dict):
            return ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if kinds[0] is float and isinstance(value, str):  # YAML reads 1e-2 as text.
        value = arguments.numeric(value)
    if type(value) in {float: (int, float), Path: (str,)}.get(kinds[0], kinds[:1]):
        return kinds[0](value)
    shown = f"a {type(value).__name__}" if isinstance(value, dict | list) else repr(value)
    raise InputError(f"{where} must be {kinds[0].__name__}, not {shown}.")


def group_of(section: str, given: Any, kind: type[_Group]) -> _Group:
    hints = get_type_hints(kind)
    given = keys_of(section, given, hints)
    for field in fields(kind):  # type: ignore[arg-type]
        if field.default is MISSING and not given.get(field.name):
            raise InputError(f"{section} needs the key {field.name!r}.")
    return kind(
        **{key: value_of(f"{section}.{key}", value, hints[key]) for key, value in given.items()}
    )
