"""What holds for every page of the manual."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest
import typer

from callsched.cli import load_app
from tests.manual.reader import NEEDS, PAGES, blocks, commands
from tests.support.checkout import CHECKOUT

RELEASES_WORDS = 18_033  # in README.md and docs/*.md, as `wc -w` counts

_LINK = re.compile(r"\]\(([^)\s]+)\)")


def prose_of(page):
    return re.sub(r"(?ms)^```.*?^```", "", Path(CHECKOUT, page).read_text())


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_resolves(page):
    broken = []
    for link in _LINK.findall(prose_of(page)):
        path, _, anchor = unquote(link).partition("#")
        target = ((CHECKOUT / page).parent / path) if path else CHECKOUT / page
        if "://" not in link and not (target.exists() and (not anchor or anchor in anchors_of(target))):
            broken.append(link)
    assert broken == []


def test_the_index_lists_every_page():
    listed = {link.partition("#")[0] for link in _LINK.findall(prose_of("docs/README.md"))}
    assert {page.removeprefix("docs/") for page in PAGES if page != "README.md"} - listed == {"README.md"}


@pytest.mark.parametrize("page", PAGES)
def test_every_block_of_commands_is_run_by_a_test_or_says_what_it_needs(page):
    tests = "".join(file.read_text() for file in (CHECKOUT / "tests").rglob("*.py"))
    is_followed = re.search(rf'(follow|commands)\("{re.escape(page)}"\)', tests)
    assert is_followed or not commands(page)
    assert all(block.splitlines()[0].removeprefix(NEEDS).strip() for block in blocks(page, "sh"))
    languages = set(re.findall(r"(?m)^```(\w*)\n(?s:.*?)^```", (CHECKOUT / page).read_text()))
    assert languages <= {"sh", "python", "toml", "csv", "json", "text", "crontab", "mermaid"}


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_option_that_a_page_names_exists(page):
    """Also in running text, and in blocks that no test can run."""
    text, unknown = (CHECKOUT / page).read_text().replace("\\\n", " "), []
    spans = [*re.findall(r"`(callsched [^`]+)`", prose_of(page)), *(re.findall(r"(?m)^(?:sudo )?(callsched .*)", text))]
    for span in spans:
        command, words = typer.main.get_command(load_app()), re.split(r" -- | [|#&]", span)[0].split()[1:]
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        if hasattr(command, "commands") and words and words[0].isalpha() and "`" + span in text:
            unknown.append(span)
        options = {"--help", *(name for option in command.params for name in option.opts + option.secondary_opts)}
        unknown += [word for word in words if re.fullmatch(r"--[a-z-]+", word) and word not in options]
    assert unknown == []


def test_the_manual_is_at_most_a_quarter_longer_than_the_first_releases():
    assert sum(len((CHECKOUT / page).read_text().split()) for page in PAGES) <= RELEASES_WORDS * 1.25
