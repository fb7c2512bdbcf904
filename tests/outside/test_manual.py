"""The README's commands, read from the README, and the manual's links."""

import json
import os
import re
from pathlib import Path

import pytest
from harness import BINARY, ROOT, fetch, output, wait_for_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page, heading):
    section = page.read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    return "".join(re.findall(r"```sh\n(.*?)```", section, re.S)).replace("\\\n", "").splitlines()


@pytest.fixture(autouse=True)
def condgate_on_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(BINARY).parent}{os.pathsep}{os.environ['PATH']}")


def test_run(processes):
    serve, *calls = commands(ROOT / "README.md", "Run")
    processes.start("bash", "-c", f"exec {serve}", cwd=ROOT)
    wait_for_port(9464, seconds=600)
    answers = [json.loads(output("bash", "-c", call, cwd=ROOT))["decision"] for call in calls]
    assert answers == ["DECISION_BLOCK", "DECISION_CHALLENGE"]


def test_check_your_policies(processes, tmp_path):
    *steps, page = commands(ROOT / "README.md", "Check your policies")
    printed = "".join(output("bash", "-c", step, cwd=tmp_path) for step in steps)
    assert all(words in printed for words in ["0 warnings", "5 passed", "4 proved", "CHALLENGE"])
    processes.start("bash", "-c", f"exec {page}", cwd=tmp_path)
    wait_for_port(8085)
    assert "What If" in fetch(8085, "/").text


@pytest.mark.parametrize(
    ("heading", "words"), [("Invariants", "3 proved"), ("The gap report", "HOLE"), ("Diff", "NEWLY")]
)
def test_the_guide_to_proofs(heading, words):
    assert words in output("bash", "-c", commands(ROOT / "docs/proofs.md", heading)[0], cwd=ROOT)


def test_every_link_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
