"""The examples in the manual run and print what it shows, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_switch as ps

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "solvers.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TIME = re.compile(r"(?:(?<=, )|(?<=median )|(?<=longest ))\d+\.\d\d m?s\b")
PROGRESS = re.compile(r"^\[ *\d+ s\] .*\n", re.MULTILINE)  # printed only if a run is slow
NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)")
NEXT_BLOCK = "--- next block ---"


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def assert_shown(shown, printed):
    """The same words, and the same numbers to four digits. Times and spacing may differ.

    A last line of three dots stands for the rest.
    """

    def parts(text):
        pieces = NUMBER.split(" ".join(TIME.sub("TIME", text).split()))
        return pieces[::2], [float(number) for number in pieces[1::2]]

    if shown.endswith("\n..."):
        shown = shown.removesuffix("\n...")
        printed = "\n".join(printed.splitlines()[: len(shown.splitlines())])
    if shown:
        (words, numbers), (real_words, real_numbers) = parts(shown), parts(printed)
        assert real_words == words, printed
        assert real_numbers == pytest.approx(numbers, rel=1e-4, abs=1e-9), printed


def anchors(page):
    titles = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"python", "console"} & {kind for kind, _, _ in blocks(page)}],
    ids=name_of,
)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path):
    """A block titled with a file name is saved; `$` lines of console blocks are commands.

    Any lines under a command are what it must print, warnings included. A `text output` block is
    the same for the Python block before it. The Python blocks of a page are one script.
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(command, **options):
        environment = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"}
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command, cwd=tmp_path, env=environment, text=True, **options)
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        return PROGRESS.sub("", done.stdout)

    script, outputs = "", []
    for kind, info, body in blocks(page):
        if title := re.search(r'title="(.+)"', info):
            (tmp_path / title[1]).write_text(body, encoding="utf-8")
        elif kind == "python":
            script += f"print({NEXT_BLOCK!r})\n{body}"
            outputs.append("")
        elif info.strip() == "output":
            outputs[-1] = body
        elif kind == "console":
            for command, shown in re.findall(r"^\$ (.+)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                assert_shown(shown.strip(), run(command, shell=True))
    (tmp_path / "example.py").write_text(script, encoding="utf-8")
    printed = run([sys.executable, "example.py"]).split(NEXT_BLOCK)[1:]
    for shown, real in zip(outputs, printed, strict=True):
        assert_shown(shown, real)


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("studies/*/*.md"))], ids=name_of)
def test_links_lead_to_files_and_headings(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`]*`", "", text))
    targets = [(page.parent / file if file else page, anchor) for file, anchor in links]
    assert [file for file, _ in targets if not file.exists()] == []
    assert [(file, name) for file, name in targets if name and name not in anchors(file)] == []


def test_the_readme_shows_the_model_that_it_solves():
    shown = next(body for kind, _, body in blocks(ROOT / "README.md") if kind == "toml")
    assert shown == (ROOT / "models/thermostat.toml").read_text(encoding="utf-8")


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in ps.__all__ if not re.search(rf"`{name}\b", text)] == []
    assert all(getattr(ps, name) for name in ps.__all__)
