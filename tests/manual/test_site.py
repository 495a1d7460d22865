"""The site builds with no warning, has the whole reference, and draws its equations offline."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import interface
import pytest
from browser import chromium, opened

import hakesim as hs

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, ROOT / "docs" / "site" / "build.py", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.manual
def test_every_name_flag_and_key_is_in_the_reference(site):
    pages = {x.stem: x.read_text("utf-8") for x in site.glob("docs/reference/*.html")}
    whole = "".join(pages.values())
    assert not [name for name in hs.__all__ if f'id="hakesim.{name}"' not in whole]
    lines = [line.split() for line in interface.offered()]
    flags = {x[2] for x in lines if x[0] == "command" and x[2:] and x[2].startswith("--")}
    assert not [flag for flag in flags if flag not in pages["commands"]]
    keys = {x[1].rpartition(".")[2] for x in lines if x[0] == "key"} - {"*"}
    assert not [key for key in keys if f'"pre">{key}<' not in pages["keys"]]


@pytest.mark.manual
def test_every_equation_is_drawn_without_a_network(site):
    pages = [x for x in site.rglob("*.html") if 'class="math' in x.read_text("utf-8")]
    assert len(pages) > 10
    with chromium() as browser:
        for path in pages:
            with opened(browser, path) as page:
                equations = page.locator(".math").count()
                assert page.locator(".math math").count() == equations, path.name


def test_every_argument_is_explained():
    for name in hs.__all__:
        if inspect.isfunction(function := getattr(hs, name)):
            section = inspect.getdoc(function).partition("Parameters\n")[2]
            explained = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.M)))
            assert not set(inspect.signature(function).parameters) - {*explained}, name
