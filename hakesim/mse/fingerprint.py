"""A digest of settings and of Python functions, which is the same in another process."""

import dataclasses
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from dask.base import tokenize
from pydantic import BaseModel

_INSTALLED = tuple(sysconfig.get_paths()[key] for key in ("stdlib", "purelib", "platlib"))


def fingerprint(content: Any) -> str:
    """A function counts by its code and the values that it refers to, not by its file or line."""
    digest = hashlib.sha256()
    for piece in _pieces(content, set()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode())
        digest.update(b"\0")
    return digest.hexdigest()


def _pieces(content: Any, met: set[int]) -> Iterator[str | bytes]:
    inner: Any = ()
    match content:
        case None | bool() | int() | float() | str() | bytes() | np.generic() | BaseModel():
            yield repr(content)
        case np.ndarray():
            yield repr(content.tolist()) if content.dtype == object else content.tobytes()
        case ModuleType():
            yield content.__name__
        case list() | tuple():
            inner = content
        case set() | frozenset():
            inner = sorted(map(repr, content))
        case Mapping():
            inner = content.items()
        case functools.partial():
            inner = content.func, content.args, content.keywords
        case MethodType():
            inner = content.__func__, getattr(content.__self__, "__dict__", None)
        case CodeType():
            inner = content.co_code, content.co_consts, content.co_names
        case FunctionType() | type():
            yield content.__qualname__
            if id(content) not in met and _is_a_users(content):
                met.add(id(content))
                inner = _contents(content)
        case _ if dataclasses.is_dataclass(content) or _is_a_users(type(content)):
            inner = type(content), getattr(content, "__dict__", None)
        case _:
            yield tokenize(content)
    for each in inner:
        yield from _pieces(each, met)


def _is_a_users(content: FunctionType | type | ModuleType) -> bool:
    name = content.__name__ if isinstance(content, ModuleType) else content.__module__ or ""
    if name.partition(".")[0] in ("hakesim", *sys.builtin_module_names):
        return False
    if isinstance(content, FunctionType):
        return not content.__code__.co_filename.startswith((*_INSTALLED, "<frozen"))
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name.startswith("__main__") or not file.startswith(_INSTALLED)


def _contents(content: FunctionType | type) -> list[Any]:
    if isinstance(content, type):
        return [v for k, v in vars(content).items() if k[:2] != "__" or isinstance(v, FunctionType)]
    names, waiting = set[str](), [content.__code__]
    while waiting:
        code = waiting.pop()
        names.update(code.co_names)
        waiting += [each for each in code.co_consts if isinstance(each, CodeType)]
    used = {name: content.__globals__[name] for name in sorted(names & content.__globals__.keys())}
    for module in [m for m in used.values() if isinstance(m, ModuleType) and _is_a_users(m)]:
        own = vars(module)
        used |= {f"{module.__name__}.{name}": own[name] for name in sorted(names & own.keys())}
    cells = [cell.cell_contents for cell in content.__closure__ or ()]
    return [content.__code__, content.__defaults__, content.__kwdefaults__, cells, used]
