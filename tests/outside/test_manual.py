"""The manual's commands, read from its pages and run in a shell, and its links."""

import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from harness import BINARY, ROOT, eventually, output

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
END = "the command ended with"


def steps(page):
    """Each command with what the page shows under it. A server shows None."""
    for kind, block in re.findall(r"^```(console|sh|sh keeps-running)\n(.*?)^```", page.read_text(), re.S | re.M):
        if kind == "console":
            yield from re.findall(r"^\$ (.*\n(?:    .*\n)*)((?:(?!\$ ).*\n)*)", block, re.M)
        else:
            yield block, "" if kind == "sh" else None


def matches(shown, printed):
    def trimmed(text):
        return "".join(line.rstrip() + "\n" for line in text.strip("\n").splitlines())

    pattern = re.escape(trimmed(shown))
    pattern = re.sub(r"^(\\ )*…\\\n", lambda _: r"(?:.*\n)*", pattern, flags=re.M).replace("…", ".*")
    return re.fullmatch(pattern, trimmed(printed)) is not None


class Terminal:
    """One shell, in a copy of what the pages use of the checkout."""

    def __init__(self, processes):
        self.processes, self.folder = processes, processes.folder / "clone"
        shutil.copytree(ROOT / "examples", self.folder / "examples")
        for name in [".tools", "clients", "proto", "tests"]:
            (self.folder / name).symlink_to(ROOT / name)
        self.env = {"PATH": f"{Path(BINARY).parent}{os.pathsep}{os.environ['PATH']}"}
        for role in ["AUTHOR", "COMMITTER"]:
            self.env |= {f"GIT_{role}_NAME": "test", f"GIT_{role}_EMAIL": "test@example.com"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.shell = processes.start("bash", env=self.env, cwd=self.folder, text=True, **pipes)

    def type(self, command):
        print(f"{{ {command}\n}} </dev/null; printf '\\n{END} %s\\n' $?", file=self.shell.stdin, flush=True)
        printed = ""
        for line in self.shell.stdout:
            if line.startswith(END):
                assert line.split()[-1] == "0", command + printed
                return printed
            printed += line
        raise AssertionError(f"the shell ended: {command}{printed}")

    def start(self, command):
        folder = ROOT if command.startswith("cargo") else self.folder
        server = self.processes.start("bash", "-c", f"exec {command}", env=self.env, cwd=folder)
        eventually(lambda: server.poll() is not None or f"pid={server.pid}," in output("ss", "-ltnp"), seconds=600)
        time.sleep(1)
        assert server.poll() is None, server.log()


@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.name)
def test_each_command_prints_what_the_page_shows(processes, page):
    terminal = Terminal(processes)
    for command, shown in steps(page):
        if shown is None:
            terminal.start(command)
        else:
            printed = terminal.type(command)
            assert matches(shown, printed), f"$ {command}{printed}"


def test_shown_output_must_match_whole():
    assert matches("a … c\n…\nz\n", "a b c\nx\ny\nz") and matches("a\n  …\nz\n", "a\nz\n") and matches("", "\n")
    assert not any(matches("a … c\n…\nz\n", printed) for printed in ["a b c\n", "a\nb c\nz\n", "a b c\nz\nmore\n"])


def test_every_link_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name}: {path}#{anchor}"
