"""What a function or a class depends on, as far as its code shows.

The code of a few numerical libraries is known by its name and its release. The user's own code is
known by its instructions, and by all that they refer to. Any other library might read a file, a
clock or the network, so nothing can be known of it.
"""

import builtins
import dis
import re
import sys
from collections.abc import Iterator
from functools import cached_property, reduce
from types import CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

# Modules whose results depend on their arguments alone, each with its submodules.
_KNOWN = re.compile(
    r"(mcmcse_dask|numpy|scipy|pandas|xarray|dask|c?y?toolz|numcodecs|zarr\.(codecs|core|storage)"
    r"|builtins|c?math|_?operator|_?functools|itertools|_?collections|copyreg|types|typing|abc"
    r"|enum|datetime|decimal|fractions|numbers)(\..*)?"
)
# The exceptions among them: what reads files, runs text as code, or makes up random numbers.
_READING_MODULES = re.compile(
    r"(scipy\.(io|datasets)|pandas\.io|xarray\.tutorial|dask\.(bag|bytes|config|dataframe))(\..*)?"
)
_READING_NAMES = re.compile(
    r"(open|load|read)(_\w+)?|loadtxt|loadmat|genfromtxt|fromfile|fromregex|DataSource|memmap"
    r"|NpzFile|imread|from_(zarr|npy_stack|tiledb)|eval|exec|input|globals|__import__"
    r"|default_rng|rvs|now|today|get_option"
)
# What Python adds to a class, and has no bearing on the numbers that it gives.
_BOOKKEEPING = re.compile(
    r"__(doc|module|annotat\w+|dataclass_\w+|repr|firstlineno|slotnames|replace)__|_abc_impl"
)
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")  # the instructions that take one


class UnverifiableError(Exception):
    """Something could change without a sign. The message names it, as in "the module os"."""


def is_known(module: str) -> bool:
    """Whether the code of this module is known by its name."""
    return bool(_KNOWN.fullmatch(module)) and not _READING_MODULES.fullmatch(module)


def _is_the_users(module: str) -> bool:
    """Whether a module is a script, a notebook or the like, rather than an installed library."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_installed = "site-packages" in file or "dist-packages" in file
    is_standard = module.partition(".")[0] in sys.stdlib_module_names
    return module == "__main__" or not (is_installed or is_standard)


def known_module(module: str) -> tuple[str, str]:
    """The name and the release of a known module. Any other is unverifiable."""
    if not is_known(module):
        raise UnverifiableError(f"the module {module}")
    package = sys.modules.get(module.partition(".")[0])
    return module, str(getattr(package, "__version__", ""))


def library_name(thing: Any) -> tuple[str, ...] | None:
    """The module, release and name of a known library's function or class; None for all else."""
    name = getattr(thing, "__qualname__", None) or getattr(thing, "__name__", None)
    if not isinstance(name, str):
        return None
    # A ufunc may not say where it is from.
    for module in (str(getattr(thing, "__module__", "")), "numpy", "scipy.special"):
        path = name.split(".")
        there = reduce(
            lambda parent, part: getattr(parent, part, None), path, sys.modules.get(module)
        )
        if there is thing and is_known(module):
            if _READING_NAMES.fullmatch(name):
                raise UnverifiableError(f"{module}.{name}")
            return *known_module(module), name
    return None


def _code_within(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and that of each function and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _modules_below(package: str, code: CodeType) -> list[tuple[str, str]]:
    """Each `known_module` that `code` could reach by one of its names within a `package`."""
    root = package.partition(".")[0]
    names = (name for each in _code_within(code) for name in each.co_names)
    return [known_module(f"{root}.{name}") for name in names]


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> list[Any]:
    """The global values that `code` uses, in order. ``np.exp`` gives the function, not NumPy."""
    used: list[Any] = []
    after_module = False
    for instruction in dis.get_instructions(code):
        operation, name = instruction.opname, instruction.argval
        if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
            used.append(namespace.get(name, getattr(builtins, name, None)))
            after_module = isinstance(used[-1], ModuleType)
        elif operation in _ATTRIBUTES and after_module:
            used[-1] = getattr(used[-1], name, None)
            after_module = isinstance(used[-1], ModuleType)
        elif operation in (*_ATTRIBUTES, "IMPORT_FROM") and _READING_NAMES.fullmatch(name):
            raise UnverifiableError(f"a call of {name}")
        elif operation == "IMPORT_NAME":
            # A module that is imported here has a local name, whose attributes cannot be followed.
            used.append([known_module(name), *_modules_below(name, code)])
            after_module = False
        elif operation != "EXTENDED_ARG":
            after_module = False
    return used


def parts_of_code(code: CodeType) -> list[Any]:
    """The instructions, constants and names of compiled `code`, but not its file or its lines."""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_flags
    names = code.co_names, code.co_freevars
    return [
        sys.version_info[:2],
        code.co_code,
        code.co_exceptiontable,
        code.co_consts,
        names,
        arguments,
    ]


def parts_of_function(function: FunctionType) -> list[Any]:
    """The code of a function, with its defaults, its closure and the globals that it uses."""
    module = str(function.__globals__.get("__name__"))
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, closure]
    if is_known(module):
        return [known_module(module), function.__code__.co_qualname, parts]
    if not _is_the_users(module):
        raise UnverifiableError(f"{module}.{function.__name__}")
    used = [_globals_used(code, function.__globals__) for code in _code_within(function.__code__)]
    return [parts, vars(function), used]


def parts_of_class(kind: type) -> list[Any]:
    """The bases, the methods and the attributes of a class of the user's."""
    if is_known(kind.__module__):
        return [known_module(kind.__module__), kind.__qualname__]
    is_compiled = not any(name == "__module__" for name in vars(kind))
    if is_compiled or not _is_the_users(kind.__module__):
        raise UnverifiableError(f"{kind.__module__}.{kind.__name__}")
    members = {
        name: _unwrapped(member)
        for name, member in vars(kind).items()
        if not _BOOKKEEPING.fullmatch(name)
        and not isinstance(member, GetSetDescriptorType | MemberDescriptorType)
    }
    return [kind.__bases__, members]


def _unwrapped(member: Any) -> Any:
    """The function behind a property, a static method or a class method; else the member."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member
