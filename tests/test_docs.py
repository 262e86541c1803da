"""Run the examples of the manual. A block whose first line names a file is written to it."""

import inspect
import re
import shlex
from pathlib import Path

import pytest

import jaxrel
from tests.support.interface import commands, file_keys, python_names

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
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([^):#]*)#([^)]+)\)", page.read_text(encoding="utf-8")
        ):
            text = (page.parent / (target or page.name)).read_text(encoding="utf-8")
            headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings}
            assert anchor in anchors, (page.name, target, anchor)


REFERENCE = re.findall(
    r"^\| `([^`]+)`(.*)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), re.MULTILINE
)


def test_the_reference_has_every_public_name_as_the_code_has_it():
    def written(name):
        thing = getattr(jaxrel, name)
        if not inspect.isfunction(thing):
            return name
        plain = [
            x.replace(annotation=x.empty) for x in inspect.signature(thing).parameters.values()
        ]
        return f"{name}{inspect.Signature(plain)}"

    rows = {x: rest for x, rest in REFERENCE if not x.startswith("jaxrel")}
    assert rows.keys() == set(map(written, jaxrel.__all__))
    for _, kind, member in (x.split() for x in python_names() if x.startswith("member")):
        assert f"`{member}" in rows[kind]


def test_the_reference_has_every_command_and_option():
    listed = {
        " ".join(x.split()[1:2]) or "jaxrel": set(re.findall(r"`(--?[\w-]+)", rest))
        for x, rest in REFERENCE
        if x.startswith("jaxrel")
    }
    facts = [x.split() for x in commands()]
    assert listed == {
        name: {x[2] for x in facts if x[:2] == ["flag", name]} - {"-h", "--help"}
        for kind, name, *_ in facts
        if kind == "command" and "_" not in name
    }


def test_the_manual_names_every_key_and_measure():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    facts = (re.fullmatch(r"(?:\w+ key|measure) (\w+)", x) for x in file_keys())
    assert [x[0] for x in facts if x and not re.search(rf"`(\w+\.)?{x[1]}\b", manual)] == []
