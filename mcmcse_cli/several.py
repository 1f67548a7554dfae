"""Options that take several paths, as a shell's glob makes them. Typer's take one value each."""

from collections.abc import Sequence

SEPARATOR = "\0"  # which no path can hold
_OPTIONS = ("--with", "--against")


def with_paths_joined(arguments: Sequence[str]) -> list[str]:
    """The command's `arguments`, with the paths that follow such an option as its one value."""
    joined: list[str] = []
    is_gathering = False
    for place, argument in enumerate(arguments):
        if argument == "--":
            return [*joined, *arguments[place:]]
        if is_gathering and not argument.startswith("-"):
            joined[-1] += SEPARATOR + argument
            continue
        follows_option = bool(joined) and joined[-1] in _OPTIONS
        is_gathering = follows_option or argument.startswith(tuple(f"{o}=" for o in _OPTIONS))
        joined.append(argument)
    return joined
