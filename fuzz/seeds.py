"""Gives each fuzz target its first inputs, from the test cases and the examples."""

import hashlib
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TEXTS = {
    "rule": ["device.isCompliant -eq True -and -not (device.model -in [\"a\", 'b'] -or device.model -ne null)"],
    "date": ["2026-03-02T12:00:00.123Z", "3/2/2026, 12:00:00 PM", "02.03.2026 12:00", "/Date(1772452800000)/"],
    "path": ["/admin/users", "/a/%2e%2e/b;c?d", "//a\\b. /"],
}


def add(target: str, content: bytes) -> None:
    folder = ROOT / "fuzz/corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    (folder / hashlib.sha256(content).hexdigest()).write_bytes(content)


def main() -> None:
    for cases in (ROOT / "tests/cases").glob("*.toml"):
        for case in tomllib.loads(cases.read_text())["case"]:
            for content in case["files"].values():
                for target in ["export", "directory", "log", "request", "invariants"]:
                    add(target, content.encode())
    for target, pattern in [("export", "policies/*"), ("request", "requests/*"), ("invariants", "*.yaml")]:
        for file in ROOT.glob(f"examples/*/{pattern}"):
            add(target, file.read_bytes())
    for file in ROOT.glob("baselines/*"):
        add("invariants", file.read_bytes())
    for target, texts in TEXTS.items():
        for text in texts:
            add(target, text.encode())


main()
