"""The report, in Chromium."""

import os
from pathlib import Path

import pytest
from harness import BINARY, output, policy, write

HOSTILE = '`</bdi><img src=x onerror="document.title=1"><script>document.title=1</script><a href=//evil.example>'
SECTIONS = ["Summary", "Who is covered", "Gaps", "CISA SCuBA", "Maester", "Policies", "Lint", "In doubt"]


def opened(browser, path, width):
    page, requests = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert requests == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("j0eyv-ConditionalAccessBaseline/Config", "CA000-Global"),
        ("cisagov-ScubaGear/sample-report-2026", "MS.AAD.1.1"),
    ],
)
def test_a_published_baseline(browser, tmp_path, source, name, width):
    output(BINARY, "report", Path(os.environ["CONDGATE_CORPUS"]) / source, "--out", tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html", width)
    assert page.locator("h2").all_inner_texts() == SECTIONS
    assert page.locator(".grid table").count() == 4 and page.locator(".grid td").count() >= 48
    assert page.locator("h3", has_text=name).count() >= 1
    grade = page.locator("tr", has_text="MS.AAD.1.1v1 Legacy clients are blocked").locator("td").inner_text()
    assert grade in ["PROVED", "EXCEPT"]
    assert page.get_by_text("remedy", exact=True).count() > 5 and page.pdf().startswith(b"%PDF")
    page.get_by_role("link", name="Every user needs MFA", exact=True).click()
    assert page.locator("h3:target").inner_text().endswith("Every user needs MFA")


def test_hostile_names_stay_text(browser, tmp_path):
    users = {"includeUsers": ["All"], "excludeGroups": ["g"]}
    rule = {"deviceFilter": {"mode": "exclude", "rule": "device.model -eq '<img src=x>'"}}
    export = [
        policy(HOSTILE, ["mfa", HOSTILE], users=users, devices=rule),
        policy("other", ["mfa"], users=users, **{HOSTILE: True}),
    ]
    records = [
        {"id": "g", "displayName": HOSTILE},
        {"id": "u", "displayName": HOSTILE, "groups": ["g"]},
        {"deviceId": "d", "displayName": HOSTILE},
    ]
    files = [write(tmp_path / "<img>.json", export), "--directory", write(tmp_path / "directory.json", records)]
    output(BINARY, "report", *files, "--out", tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html", 360)
    assert page.title() == "Conditional Access report" and page.locator("img, script, a[href*=evil]").count() == 0
    assert page.inner_text("main").count(HOSTILE[1:]) > 5
