"""Build the manual as a site, and fail on any warning: python docs/site/build.py FOLDER

The README is its home page, and the table under the README's "Manual" is its contents.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from keys import keys_page
from names import commands_page, function_pages
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
REFERENCE = "docs/reference.md"


def contents(readme: str, generated: list[str]) -> str:
    """A part for each row of the table. The generated pages follow the reference."""
    parts = []
    for title, links in re.findall(
        r"^\| (.+?) \| (.*\.md.*) \|$", readme.split("## Manual")[1], re.M
    ):
        pages = re.findall(r"\]\(([^)#]+\.md)\)", links)
        listed = "\n".join(x for page in pages for x in [page, *generated * (page == REFERENCE)])
        parts.append(f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{listed}\n```\n")
    return "".join(parts)


def stage(source: Path) -> None:
    """The pages, with the files that they link to, and the generated reference."""
    for name in ("docs", "examples", "scenarios", "data"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("site"))
    for page in (*source.glob("examples/*/README.md"), *source.glob("data/*/README.md")):
        page.write_text("---\norphan: true\n---\n" + page.read_text("utf-8"), "utf-8")
    generated = function_pages((ROOT / REFERENCE).read_text("utf-8"))
    generated |= {"commands": commands_page(), "keys": keys_page()}
    paths = {f"docs/reference/{name}.md": text for name, text in generated.items()}
    (source / "docs" / "reference").mkdir()
    readme = (ROOT / "README.md").read_text("utf-8")
    for path, text in (paths | {"index.md": readme + contents(readme, list(paths))}).items():
        (source / path).write_text(text, "utf-8")


def build(folder: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        stage(source := Path(scratch) / "source")
        places = ["-c", str(HERE), "-d", f"{scratch}/trees", str(source), str(folder)]
        return build_main(["--quiet", "--fail-on-warning", "--builder", "html", *places])


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
