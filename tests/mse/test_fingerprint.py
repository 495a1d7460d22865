"""An edit to a procedure of any shape changes its fingerprint. Another process does not."""

import json
import os
import subprocess
import sys
import types

import pytest

import hakesim as hs
from hakesim.mse.fingerprint import fingerprint

HELPERS = """
LEVEL = 1.5
def level(): return 1.5
class Base:
    def level(self): return 1.5
"""
# In each, 1.5 is edited to 2.5: in the text itself, or else in the helper modules.
SHAPES = {
    "plain": "def rule(seen): return 1.5",
    "global": "X = {'a': [1.5], 'b': {'c', 'd', 'e'}}\ndef rule(seen): return X['a'][0]",
    "default": "def rule(seen, *, x=1.5): return x",
    "attribute": "def rule(seen): return rule.x\nrule.x = 1.5",
    "closure": "rule = (lambda x: lambda seen: x)(1.5)",
    "partial": "rule = functools.partial(lambda x, seen: x, 1.5)",
    "method": "class A:\n def x(s): return 1.5\n def f(s, seen): return s.x()\nrule = A().f",
    "inherited": "class A:\n x = 1.5\nclass B(A):\n def __call__(s, _): return s.x\nrule = B()",
    "classmethod": "class A:\n @classmethod\n def f(c, seen): return 1.5\nrule = A.f",
    "static": "class A:\n @staticmethod\n def f(): return 1.5\nrule = lambda seen: A.f()",
    "property": "class A:\n @property\n def x(s): return 1.5\na = A()\nrule = lambda _: a.x",
    "cached property": "class A:\n @functools.cached_property\n def x(s): return 1.5\n"
    "a = A()\nrule = lambda _: a.x",
    "slots": "@dataclasses.dataclass(slots=True)\nclass A:\n x: float\n"
    " def __call__(s, _): return s.x\nrule = A(1.5)",
    "named tuple": "class A(typing.NamedTuple):\n y: int\n def __call__(s, _): return 1.5\n"
    "rule = A(1)",
    "pydantic": "class A(pydantic.BaseModel):\n y: int = 1\n def __call__(s, _): return 1.5\n"
    "rule = A()",
    "enum": "class A(enum.Enum):\n X = 1.5\nrule = lambda _: A.X.value",
    "namespace": "a = types.SimpleNamespace(f=lambda: 1.5)\nrule = lambda _: a.f()",
    "cached": "@functools.cache\ndef f(): return 1.5\nrule = lambda _: f()",
    "dispatched": "f = functools.singledispatch(lambda x: 0)\nf.register(int, lambda x: 1.5)\n"
    "rule = lambda _: f(1)",
    "decorated": "@np.errstate(all='ignore')\ndef rule(seen): return 1.5",
    "vectorised": "f = np.vectorize(lambda x: 1.5)\nrule = lambda _: float(f(1))",
    "compiled": "f = numba.njit(lambda: 1.5)\nrule = lambda _: f.py_func()",
    "recursive": "def rule(seen, n=2): return rule(seen, n - 1) if n else 1.5",
    "long array": "a = np.zeros(5000)\na[2500] = 1.5\nrule = lambda _: a.sum()",
    "labelled": "a = xr.DataArray([1.5], {'s': ['cod']})\nrule = lambda _: a.sel(s='cod').item()",
    "table": "a = pd.DataFrame({'s': ['cod'], 'x': [1.5]})\nrule = lambda _: a.x[0]",
    "distribution": "a = scipy.stats.norm(1.5)\nrule = lambda _: a.mean()",
    "lock": "a, b = threading.Lock(), logging.getLogger()\nrule = lambda _: a and b and 1.5",
    "by name": "X = 1.5\nrule = lambda _: globals()['X']",
    "module": "import helpers\nrule = lambda _: helpers.level()",
    "submodule": "import package.inner\nrule = lambda _: package.inner.LEVEL",
    "imported": "from helpers import level\nrule = lambda _: level()",
    "imported inside": "def rule(_):\n from package import late\n return late.LEVEL",
    "module held": "import helpers\nrule = lambda _, m=helpers: getattr(m, 'LEVEL')",
    "base elsewhere": "import helpers\nclass A(helpers.Base):\n"
    " def __call__(s, _): return s.level()\nrule = A()",
    "installed": "import installed\nrule = lambda _: installed.level()",
}
PROGRAM = """
import json, sys
import hakesim as hs
from hakesim.mse.fingerprint import fingerprint

sys.path += [".", "site-packages"]
found = {}
for shape, text in json.load(sys.stdin).items():
    names = {"__name__": "__main__"}
    exec("import dataclasses, enum, functools, logging, threading, types, typing, numba, pydantic"
         ", scipy.stats, numpy as np, pandas as pd, xarray as xr", names)
    exec(text, names)
    wrapped = hs.by_country({"a": hs.with_interval(hs.with_limits(names["rule"], cap=9), 2)})
    found[shape] = [fingerprint(wrapped), float(names["rule"](None)), fingerprint(wrapped)]
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    """What the original, a copy further down its files, and an edited copy give."""
    started = []
    for seed, (before, level) in enumerate([("", "1.5"), ("# moved\n\n", "1.5"), ("", "2.5")]):
        folder = tmp_path_factory.mktemp("rules")
        for name in ("helpers", "package/inner", "package/late", "site-packages/installed"):
            (path := folder / f"{name}.py").parent.mkdir(exist_ok=True)
            path.write_text(before * ("site" not in name) + HELPERS.replace("1.5", level))
        shapes = {shape: before + text.replace("1.5", level) for shape, text in SHAPES.items()}
        (folder / "shapes.json").write_text(json.dumps(shapes))
        options = {"cwd": folder, "env": os.environ | {"PYTHONHASHSEED": str(seed)}}
        with (folder / "shapes.json").open() as given:
            command = [sys.executable, "-c", PROGRAM]
            started.append(
                subprocess.Popen(command, stdin=given, stdout=subprocess.PIPE, **options)
            )
    return [json.loads(process.communicate()[0]) for process in started]


@pytest.mark.parametrize("shape", SHAPES)
def test_only_an_edit_changes_a_fingerprint(processes, shape):
    (first, tac, after_use), (moved, _, _), (edited, new_tac, _) = (p[shape] for p in processes)
    assert (tac, new_tac) == (1.5, 2.5)
    assert first == after_use == moved != edited


def notebook_function(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["rule"]


def test_a_functions_fingerprint_follows_what_it_uses_and_not_where_it_is():
    source = "LEVEL = 5\ndef helper(): return LEVEL\ndef rule(seen): return helper()"
    first, moved, changed = (
        fingerprint(hs.with_limits(notebook_function(text), cap=9))
        for text in (source, "\n\n" + source, source.replace("5", "6"))
    )
    assert first == moved != changed


def test_a_fingerprint_looks_into_the_users_modules_and_classes():
    helpers, digests = types.ModuleType("helpers"), set()
    settings = type("Settings", (), {"__module__": "__main__"})
    names = {"helpers": helpers, "settings": settings}
    exec("def rule(seen): return helpers.TAC * settings.scale", names)
    for helpers.TAC, settings.scale in [(5, 1), (6, 1), (5, 2), (5, 1)]:
        digests.add(fingerprint(names["rule"]))
    assert len(digests) == 3
