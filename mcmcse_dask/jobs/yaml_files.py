"""Reading a job file's YAML, strictly and within limits."""

from pathlib import Path
from typing import Any

import yaml

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.jobs.limits import MOST_BYTES, MOST_LEVELS, check_size, too_deep


def _members(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [member for pair in node.value for member in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _text_length(node: yaml.Node) -> int:
    return len(node.value) if isinstance(node, yaml.ScalarNode) else 0


class _Loader(yaml.SafeLoader):
    """Safe YAML that also refuses a repeated key, and a document that is too large."""

    level = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.level > MOST_LEVELS:
            raise too_deep("the job")
        self.level += 1
        node = super().compose_node(parent, index)
        self.level -= 1
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        # Before any value is built, since a merge key (<<) copies what its aliases stand for.
        check_size("the job", node, _members, _text_length)
        return super().construct_document(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """YAML would let a repeated key replace the first."""
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                line = key.start_mark.line + 1
                raise InputError(f"line {line}: the key {key.value!r} is repeated.")
            seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_number(self, node: Any) -> Any:
        """YAML 1.1 takes 12:00:00 for 43,200, which a queue would take for minutes."""
        if ":" in node.value:
            return node.value
        return yaml.SafeLoader.yaml_constructors[node.tag](self, node)


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_number)


def read_yaml(path: Path) -> Any:
    """The values in a job file. An error does not quote its line, which may hold a secret."""
    with path.open("rb") as file:
        text = file.read(MOST_BYTES + 1)
    if len(text) > MOST_BYTES:
        raise InputError(f"a job file may have {MOST_BYTES >> 20} MiB at most.")
    try:
        return yaml.load(text, _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}{error.problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(" ".join(str(error).split())) from None
    except (ValueError, KeyError, TypeError, AttributeError):  # as for the date 2024-13-45
        raise InputError(
            "a number, a date or a tagged value is not valid. Put it in quotes."
        ) from None
