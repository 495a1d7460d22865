"""A digest of settings and of Python functions, which is the same in another process."""

import dis
import functools
import hashlib
import importlib
import importlib.util
import random
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

_STANDARD_LIBRARY = sysconfig.get_paths()["stdlib"]
_DEEPEST = 200  # well within Python's limit on recursion
_SCALARS = (type(None), bool, int, float, complex, str, bytes)
# Their state differs in every process, and libraries' objects refer to them.
_GLOBAL_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]


def fingerprint(content: Any) -> str:
    """A function counts by its code and the values that it refers to, not by its file or line."""
    walk = _Walk()
    digests, read = [walk.digest(content)], set[tuple[int, str]]()
    # A module counts by those of its names that the code mentions, which may lead to more.
    while waiting := [
        (key, name)
        for key, held in walk.namespaces.items()
        for name in sorted(walk.names & held.keys())
        if (key, name) not in read and not name.endswith("__")
    ]:
        read.update(waiting)
        digests += [walk.digest((name, walk.namespaces[key][name])) for key, name in waiting]
    return _hashed(digests).hex()


def _hashed(digests: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"".join(digests)).digest()


class _Walk:
    """Follows the user's own code to all that it refers to. It stops at installed libraries."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.namespaces: dict[int, Mapping[str, Any]] = {}
        self._met: dict[int, tuple[Any, bytes]] = {}  # holding each object keeps its id its own

    def digest(self, content: Any, depth: int = 0) -> bytes:
        if type(content) in _SCALARS or isinstance(content, np.generic):
            if isinstance(content, str):
                self.names.add(content)  # for `getattr`
            return _hashed([content if type(content) is bytes else ascii(content).encode()])
        if id(content) not in self._met:
            self._met[id(content)] = content, b"itself"
            parts = self._parts(content) if depth < _DEEPEST else ()
            self._met[id(content)] = content, _hashed([self.digest(p, depth + 1) for p in parts])
        return self._met[id(content)][1]

    def _parts(self, content: Any) -> Iterable[Any]:
        match content:
            case ModuleType():
                name, file = content.__name__, getattr(content, "__file__", None)
                if not _is_a_users(name, file):
                    return name, _installed_source(name, file)
                self.namespaces[id(vars(content))] = vars(content)
                return [name]
            case type():
                return _of_class(content)
            case FunctionType():
                return self._of_function(content)
            case CodeType():
                self.names.update(content.co_names)
                names = content.co_names, content.co_varnames, content.co_freevars
                return content.co_code, content.co_exceptiontable, content.co_consts, names
            case MethodType():
                return content.__func__, content.__self__
            case property():
                return content.fget, content.fset
            case functools.cached_property() | functools.singledispatchmethod():
                return content.func, getattr(content, "dispatcher", None)
            case np.ndarray():
                values = content.tolist() if content.dtype.kind in "OT" else content.tobytes()
                return str(content.dtype), content.shape, values, getattr(content, "mask", None)
            case xr.Variable():
                return (
                    content.dims,
                    content.attrs,
                    content.data.name if content.chunks else content.values,
                )
            case xr.DataArray():
                return content.variable, dict(content.coords.variables)
            case xr.Dataset():
                return content.attrs, dict(content.variables)
            case pd.DataFrame() | pd.Series():
                return content.to_numpy(), content.axes
            case pd.Index():
                return content.to_numpy(), list(content.names)
            case set() | frozenset():
                return "set", *sorted(map(self.digest, sorted(content, key=repr)))
            case list() | tuple():
                return type(content), *_attributes(content), *content
            case dict():
                default = getattr(content, "default_factory", None)
                return type(content), default, *_attributes(content), *content.items()
        return _of_object(content)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        code, known = function.__code__, function.__globals__
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # one that has no value yet
                cells.append(cell.cell_contents)
        yield function.__qualname__
        if not _is_a_users(known.get("__name__") or "", code.co_filename):
            # What a library's decorator or factory was given. Its caches are left out.
            yield _installed_source(known.get("__name__") or "", code.co_filename)
            yield [vars(function).get(key) for key in ("__wrapped__", "registry")]
            yield [c for c in cells if callable(c) or isinstance(c, (*_SCALARS, tuple, np.ndarray))]
            return
        yield from (code, function.__defaults__, function.__kwdefaults__, vars(function), cells)
        for steps in _instructions(code):
            for place, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval[-2:] != "__":
                    yield known.get(step.argval)
                    if step.argval in ("globals", "eval"):
                        self.namespaces[id(known)] = known
                elif step.opname == "IMPORT_NAME":
                    level, members = (each.argval for each in steps[place - 2 : place])
                    name = "." * level + step.argval
                    yield _imported(name, members or (), known.get("__package__"))


def _instructions(code: CodeType) -> Iterator[list[dis.Instruction]]:
    yield [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _imported(name: str, members: Iterable[str], package: str | None) -> list[ModuleType]:
    """The user's modules that an import inside a function would load."""
    with suppress(Exception):  # the procedure reports it, if it gets that far
        name = importlib.util.resolve_name(name, package)
        top = name.partition(".")[0]
        if top in sys.modules:
            file = getattr(sys.modules[top], "__file__", None)
        else:
            file = importlib.util.find_spec(top).origin  # type: ignore[union-attr]
        if _is_a_users(top, file):
            __import__(name, fromlist=list(members))
            return [sys.modules[top], sys.modules[name]]
    return []


def _of_class(content: type) -> Iterator[Any]:
    yield content.__qualname__
    if not _is_a_users_class(content):
        yield _installed_source(content.__module__, _file_of(content))
        return
    yield content.__bases__
    if issubclass(content, BaseModel):
        yield [(n, f.default, f.default_factory) for n, f in content.model_fields.items()]
    for name, value in vars(content).items():
        is_code = callable(value) or isinstance(value, classmethod | property)
        if not name.startswith(("__", "_abc_")) or (is_code and "pydantic" not in name):
            yield name, value


def _of_object(content: Any) -> Iterator[Any]:
    yield (kind := type(content))
    if any(content is generator for generator in _GLOBAL_GENERATORS):
        return
    is_a_users = _is_a_users_class(kind)
    if isinstance(content, Mapping) and not is_a_users:
        yield list(content.items())
    elif isinstance(content, functools.partial):
        yield content.func, content.args, content.keywords
    elif not is_a_users and callable(content) and hasattr(content, "__wrapped__"):
        yield content.__wrapped__  # cached, compiled or static
    elif isinstance(content, staticmethod | classmethod):
        yield content.__func__
    elif isinstance(content, BaseModel) or (
        hasattr(content, "__dict__") and (is_a_users or kind.__module__.startswith("hakesim."))
    ):
        yield _attributes(content), isinstance(content, float | int) and content.real
    else:
        with suppress(Exception):  # a lock or an open file counts by its kind alone
            state = content.__reduce_ex__(4)
            yield [list(each) if isinstance(each, Iterator) else each for each in state]


def _attributes(content: Any) -> list[tuple[str, Any]]:
    """Without cached properties, which come and go as the object is used."""
    state = object.__getstate__(content) if hasattr(type(content), "__slots__") else None
    slots = state[1] if isinstance(state, tuple) and not isinstance(content, BaseModel) else {}
    return [
        (name, value)
        for name, value in (getattr(content, "__dict__", {}) | slots).items()
        if not isinstance(getattr(type(content), name, None), functools.cached_property)
    ]


def _file_of(kind: type) -> str | None:
    return getattr(sys.modules.get(kind.__module__), "__file__", None)


def _is_part_of_python_or_hakesim(module: str, file: str | None) -> bool:
    top = module.partition(".")[0]
    is_standard = top in sys.stdlib_module_names and (file or "<").startswith(
        ("<", _STANDARD_LIBRARY)
    )
    return is_standard or top == "hakesim"


def _is_a_users(module: str, file: str | None) -> bool:
    if module.startswith("__main__"):
        return True
    package = getattr(sys.modules.get(module.partition(".")[0]), "__file__", None)
    is_installed = {"site-packages", "dist-packages"} & set(Path(file or package or "").parts)
    return not (is_installed or _is_part_of_python_or_hakesim(module, file))


def _is_a_users_class(kind: type) -> bool:
    if kind.__module__ == "builtins":  # also of a class that is defined outside any module
        return any(isinstance(each, FunctionType) for each in vars(kind).values())
    return _is_a_users(kind.__module__, _file_of(kind))


def _installed_source(module: str, file: str | None) -> bytes:
    """A procedure may come from an installed package, which may have been upgraded."""
    if file and file.endswith(".py") and not _is_part_of_python_or_hakesim(module, file):
        with suppress(OSError):
            return Path(file).read_bytes()
    return b""
