"""The examples in the manual run, and its links lead somewhere."""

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


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"python", "console"} & {kind for kind, _, _ in blocks(page)}],
    ids=name_of,
)
def test_the_examples_run(page, tmp_path):
    """A block titled with a file name is saved; `$` lines of console blocks are commands.

    Any lines under a command are what it must print.
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(command, **options):
        environment = os.environ | {"PATH": path}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, **options
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        return done.stdout

    script = ""
    for kind, info, body in blocks(page):
        if title := re.search(r'title="(.+)"', info):
            (tmp_path / title[1]).write_text(body, encoding="utf-8")
        elif kind == "python":
            script += body
        elif kind == "console":
            for command, shown in re.findall(r"^\$ (.+)\n((?:[^$].*\n)*)", body, re.MULTILINE):
                printed = run(command, shell=True)
                assert not shown or printed == shown
    (tmp_path / "example.py").write_text(script, encoding="utf-8")
    run([sys.executable, "example.py"])


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("studies/*/*.md"))], ids=name_of)
def test_links_lead_to_files(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", text))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in ps.__all__ if not re.search(rf"`{name}\b", text)] == []
    assert all(getattr(ps, name) for name in ps.__all__)
