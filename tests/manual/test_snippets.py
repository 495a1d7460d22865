"""Every snippet of the manual runs: page by page, in order, in an empty folder.

A comment on the line before a block says what it needs:

    <!-- file: NAME -->                  the block is written to that file
    <!-- add to: NAME -->                or added to its end
    <!-- outside data: PATH as NAME -->  runs only with ../shared/data/PATH, which appears as NAME
    <!-- not run: REASON -->

A block that is marked `# exit code N` must end with that code.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
OUTSIDE = ROOT.parent / "shared" / "data"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(
    r"(?:^<!-- (file|add to|outside data|not run): ([^\n]+?) -->\n+)?^```(\w+)\n(.*?)^```$",
    re.M | re.S,
)


class Block(NamedTuple):
    mark: str | None
    detail: str | None
    language: str
    text: str
    line: int


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [Block(*m.groups(), text.count("\n", 0, m.start(4))) for m in BLOCK.finditer(text)]


def brought_in(detail):
    source, name = detail.split(" as ")
    if not (source := OUTSIDE / source).exists():
        return False
    if not Path(name).exists():
        (shutil.copytree if source.is_dir() else shutil.copyfile)(source, name)
    return True


def run_in_shell(block):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-c", block.text], env=os.environ | {"PATH": path}, capture_output=True
    )
    expected = re.search(r"# exit code (\d)", block.text)
    assert done.returncode == int(expected[1] if expected else 0), (block.text, done)
    print(done.stdout.decode())


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_the_snippets_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names = {"__name__": "__main__"}
    for block in blocks(page):
        if block.mark == "not run" or (
            block.mark == "outside data" and not brought_in(block.detail)
        ):
            continue
        if block.mark in ("file", "add to"):
            Path(block.detail).parent.mkdir(parents=True, exist_ok=True)
            with Path(block.detail).open("w" if block.mark == "file" else "a") as file:
                file.write(block.text if block.mark == "file" else f"\n{block.text}")
        elif block.language == "toml":
            assert tomllib.loads(block.text)
        elif block.language == "sh":
            run_in_shell(block)
        elif block.language == "python":
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*(did not converge|replicates? failed)")
                exec(compile("\n" * block.line + block.text, page, "exec"), names)
