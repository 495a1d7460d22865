"""A DataTree that ArviZ before version 1 takes for its own `InferenceData`."""

from contextlib import suppress
from typing import Any

import xarray as xr


def for_arviz(groups: dict[str, xr.Dataset]) -> xr.DataTree:
    """Later versions of ArviZ take a plain DataTree."""
    with suppress(ImportError):
        import arviz

        if arviz.__version__.startswith("0."):
            arviz.InferenceData.register(_InferenceTree)
            return _InferenceTree.from_dict(groups)
    return xr.DataTree.from_dict(groups)


class _GroupPaths(tuple[str, ...]):
    """xarray reads `groups`, and ArviZ calls it."""

    def __call__(self) -> list[str]:
        return [path.lstrip("/") for path in self if path != "/"]


class _Group(xr.Dataset):
    """ArviZ needs a Dataset. What else a node of the tree offers is passed on to that node."""

    __slots__ = ("_node",)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_"):
                raise
            node = getattr(self, "_node", None)
            return getattr(xr.DataTree(self) if node is None else node, name)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if hasattr(self, "_node"):
            self._node[key] = self[key]


class _InferenceTree(xr.DataTree):
    __slots__ = ()

    @property
    def groups(self) -> _GroupPaths:
        return _GroupPaths(super().groups)

    def __getitem__(self, key: Any) -> Any:
        return _as_group(super().__getitem__(key))

    def __getattr__(self, name: str) -> Any:
        return _as_group(super().__getattr__(name))


def _as_group(found: Any) -> Any:
    if not isinstance(found, xr.DataTree) or found.children:
        return found
    group = _Group(found.dataset.data_vars, found.dataset.coords, found.attrs)
    group._node = found  # noqa: SLF001
    return group
