"""Run the examples of the manual. A block whose first line names a file is written to it."""

import re
import shlex
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("quick_compile")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples(page, cli, folder):
    names = {}
    for language, text in blocks_of(page):
        if named := re.match(r"(?:#|//) (\w+\.\w+)\n", text):
            (folder / named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in (line for line in text.splitlines() if line.startswith("jaxrel ")):
                status, printed = cli(*shlex.split(line, comments=True)[1:])
                assert status == 0, printed


def test_links_lead_somewhere_and_every_page_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([^):#]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    assert all(f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8") for page in PAGES[1:])
