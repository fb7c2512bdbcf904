"""The What If page in real Chromium. Set CONDGATE_SCREENSHOTS to a folder to keep pictures of it."""

import json
import os
import re
from pathlib import Path

import pytest
from harness import BINARY, ROOT, fetch, free_port, output, policy, run, wait_for_port, write
from playwright.sync_api import expect

BASELINE = "j0eyv-ConditionalAccessBaseline/Config"
HOSTILE = "<img src=x onerror=\"document.title='ran'\">"
expect.set_options(timeout=30_000)


@pytest.fixture
def visit(browser, processes):
    """Opens the page on some policies. At the end, it must have logged no error and called nobody else."""
    contexts, faults = [], []

    def visit(*args, width=1440, height=900, scheme="light"):
        port = free_port()
        processes.start(BINARY, "ui", "--listen", f"127.0.0.1:{port}", "--policies", *args)
        wait_for_port(port)
        origin = f"http://127.0.0.1:{port}"
        contexts.append(browser.new_context(viewport={"width": width, "height": height}, color_scheme=scheme))
        contexts[-1].grant_permissions(["clipboard-read", "clipboard-write"])
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
        page.goto(origin)
        page.port = port
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def baseline():
    return Path(os.environ["CONDGATE_CORPUS"]) / BASELINE


def expect_verdict(page, outcome):
    expect(page.locator("#verdict h2")).to_have_text(outcome)


def pick(page, label, name):
    page.get_by_label(label, exact=True).fill(name)
    page.keyboard.press("Enter")


def photograph(page, name):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), "the page scrolls sideways"
    if folder := os.environ.get("CONDGATE_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=page.viewport_size["width"] < 500)


@pytest.mark.parametrize(("width", "scheme"), [(1440, "light"), (1100, "dark"), (390, "light")])
def test_the_verdict_on_the_baseline_follows_the_device(visit, width, scheme):
    page = visit(baseline(), width=width, scheme=scheme)
    expect_verdict(page, "block")
    expect(page.locator("#verdict")).to_contain_text("does not give signIn.country")

    pick(page, "Groups", "APP_Microsoft365_E5")
    pick(page, "App", "Office 365 Exchange Online")
    page.get_by_label("Named location").select_option(label="ALLOWED COUNTRIES")
    expect(page.get_by_label("Country code")).to_have_value("BE")
    page.get_by_label("Platform").select_option("windows")
    page.get_by_label("MFA", exact=True).check()
    expect(page.locator("#verdict")).to_contain_text("a compliant device or a hybrid joined device")

    page.get_by_role("button", name="CA006-").click()
    comparisons = page.locator(".why:visible li")
    expect(comparisons.first).to_contain_text("false device.isCompliant -eq True")
    page.get_by_label("Registered in Entra").check()
    page.get_by_label("Compliant", exact=True).check()
    expect_verdict(page, "grant")
    expect(comparisons).to_contain_text(["true device.isCompliant", "deviceOwnership"])
    page.get_by_label("Compliant", exact=True).uncheck()
    expect_verdict(page, "locked out")
    assert page.evaluate("policies.scrollWidth <= policies.clientWidth"), "the grid is cut off"
    page.evaluate("scrollTo(0, 0); form.scrollTo(0, 0); policies.scrollTo(0, 0)")
    photograph(page, f"baseline-{width}")


def test_a_gap_loads_its_witness(visit):
    page = visit(baseline())
    page.get_by_role("tab", name="Lint").click()
    expect(page.locator("#lint")).to_contain_text("missing-emergency-exclusion")
    photograph(page, "lint")
    page.get_by_role("tab", name=re.compile(r"Gaps \(\d+ holes?\)")).click()
    photograph(page, "gaps")
    gap = page.locator("article", has_text="Administrators need a compliant")
    expect(gap).to_contain_text("Remedy:")
    gap.get_by_role("button", name="Try it").first.click()
    expect_verdict(page, "grant")
    expect(page.locator("#verdict")).to_contain_text("gap in “Administrators need a compliant")
    page.reload()
    expect(page.locator("#verdict")).to_contain_text("gap in “Administrators need a compliant")
    page.go_back()
    expect_verdict(page, "block")
    expect(page.locator("#gaps")).to_be_visible()


# Each step changes one field of the form, and adds the same to the flags of `eval`.
STEPS = [
    ("Roles", "Global Administrator", "--role", "Global Administrator"),
    ("App", "Office 365 Exchange Online", "--app", "Exchange"),
    ("Country code", "NL", "--country", "NL"),
    ("Platform", "windows", "--platform", "windows"),
    ("Methods used", "fido2", "--method", "fido2"),
    ("Groups", "APP_Microsoft365_E5", "--group", "APP_Microsoft365_E5"),
    ("Compliant", True, "--compliant"),
    ("Roles", "Global Admin", "--role", "Global Admin"),
    ("Client", "other", "--client", "other"),
]


def expect_answer_of_eval(page, flags):
    """The verdict, the next step and every caution are those of the command."""
    printed = output(BINARY, "eval", baseline(), "--enforce-all", "--user", "any-user", *flags)
    first, *cautions = printed.split("\n\n")[0].replace("`", "").splitlines()
    outcome, next_step = first.split(": ", 1)
    for words in [next_step, *cautions]:
        expect(page.locator("#verdict")).to_contain_text(words)
    expect_verdict(page, "locked out" if outcome == "CHALLENGE" and "locked out" in next_step else outcome.lower())
    return outcome


def test_the_page_equals_eval_through_reloads_and_going_back(visit):
    page = visit(baseline(), "--enforce-all")
    expect(page.locator("#summary")).to_contain_text("--enforce-all")
    asked, outcomes = [[]], set()
    for label, value, *flags in STEPS:
        if label == "Compliant":
            page.get_by_label("Registered in Entra").check()
            page.get_by_label(label, exact=True).check()
            asked.append(None)
        elif label in ("Platform", "Client"):
            page.get_by_label(label, exact=True).select_option(value)
        else:
            pick(page, label, value)
        asked.append([*next(earlier for earlier in reversed(asked) if earlier is not None), *flags])
        outcomes.add(expect_answer_of_eval(page, asked[-1]))
        page.reload()
        expect_answer_of_eval(page, asked[-1])
    assert outcomes == {"GRANT", "CHALLENGE", "BLOCK"}
    for flags in reversed(asked[:-1]):
        page.go_back()
        if flags is not None:
            expect_answer_of_eval(page, flags)
    expect(page.get_by_label("App", exact=True)).to_have_value("")

    page.goto(page.url.split("#")[0] + "#q=%7B%22user")
    expect_verdict(page, "Incomplete")
    expect(page.locator("#verdict")).to_contain_text("The address holds no question")


def test_the_pickers_send_ids_and_refuse_unknown_names(visit, tmp_path):
    def directory(groups_of_glass):
        records = [
            {"id": "u1", "userPrincipalName": "glass@example.com", "groups": groups_of_glass, "roles": []},
            {"id": "u2", "userPrincipalName": "ada@example.com", "groups": [], "roles": []},
            {"id": "u3", "userPrincipalName": "gone@example.com", "groups": [], "accountEnabled": False},
            {"deviceId": "d1", "displayName": "LAPTOP-1", "isCompliant": True},
        ]
        return write(tmp_path / "directory.json", records)

    users = {"includeUsers": ["All"], "excludeGroups": ["g"]}
    policies = [policy("p", ["compliantDevice"], users=users), {"id": "g", "displayName": "Emergency"}]
    page = visit(write(tmp_path / "set/p.json", policies), "--directory", directory(["g"]))
    pick(page, "User", "glass@example.com")
    expect_verdict(page, "grant")
    expect(page.locator("#recorded-user")).to_contain_text("groups Emergency")
    page.reload()
    expect(page.get_by_label("User", exact=True)).to_have_value("glass@example.com")
    pick(page, "User", "ada@example.com")
    expect_verdict(page, "locked out")
    pick(page, "User", "adda@example.com")
    expect_verdict(page, "Incomplete")
    expect(page.locator("#verdict")).to_contain_text("Did you mean ada@example.com?")
    pick(page, "User", "gone@example.com")
    expect(page.locator("#policies")).to_contain_text("The user is disabled")
    pick(page, "User", "glass@example.com")
    expect_verdict(page, "grant")
    directory([])
    expect_verdict(page, "locked out")

    pick(page, "Device from the directory", "LAPTOP-1")
    expect_verdict(page, "grant")
    page.reload()
    expect(page.get_by_label("Device from the directory")).to_have_value("LAPTOP-1")
    expect(page.locator("#recorded-device")).to_contain_text("isCompliant")
    pick(page, "Device from the directory", "LAPTOP-2")
    expect_verdict(page, "Incomplete")


def test_the_form_shows_all_that_is_asked(visit, tmp_path):
    office = {"id": "o", "displayName": "Office", "ipRanges": [{"cidrAddress": "203.0.113.0/24"}]}
    home = {"id": "h", "displayName": "Home", "countriesAndRegions": ["NL"]}
    file = write(tmp_path / "set/p.json", [policy("p", ["mfa"]), office, home])
    page = visit(file)

    def sent():
        return json.loads(page.locator("#json").input_value())

    for name in ("Office", "Home"):
        page.get_by_label("Named location").select_option(label=name)
    assert sent()["signIn"].keys() == {"country", "time"}
    page.get_by_label("Country code").fill("BE")
    expect(page.get_by_label("Named location")).to_have_value("")

    page.get_by_label("Or a user action").select_option("urn:user:registerdevice")
    for text in ("wiki", ""):
        page.get_by_label("App", exact=True).fill(text)
    assert sent()["app"] == {"userAction": "urn:user:registerdevice"}
    page.get_by_role("button", name="Reset").click()

    pick(page, "Groups", "first")
    page.keyboard.type("second")
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Remove first")).to_be_focused()
    page.get_by_label("Groups").press_sequentially("thi")
    write(file, policy("p", ["block"]))
    expect_verdict(page, "block")
    page.keyboard.type("rd")
    assert sent()["user"]["groups"] == ["first", "second"]
    page.keyboard.press("Enter")
    assert sent()["user"]["groups"] == ["first", "second", "third"]


def test_names_stay_text(visit, tmp_path):
    rule = {"deviceFilter": {"mode": "include", "rule": "device.model -ne '<img src=x>'"}}
    hostile = policy(HOSTILE, ["block"], users={"includeUsers": ["All"], "excludeGroups": ["g"]}, devices=rule)
    page = visit(write(tmp_path / "set/p.json", [hostile, {"id": "g", "displayName": HOSTILE}]))
    page.get_by_role("button", name=HOSTILE).click()
    expect(page.locator("#verdict")).to_contain_text(HOSTILE)
    expect(page.locator("#lint")).to_contain_text(HOSTILE)
    expect(page.locator("#gaps")).to_contain_text("whose model is <img src=x>")
    pick(page, "Groups", HOSTILE)
    expect_verdict(page, "grant")
    assert page.locator("img").count() == 0 and page.title() != "ran"


def test_the_page_follows_the_files_and_keeps_the_last_good_set(visit, tmp_path):
    file = write(tmp_path / "set/p.json", policy("p", ["mfa"]))
    page = visit(file.parent, width=390, height=700)
    expect_verdict(page, "challenge")
    write(file, "{")
    expect(page.get_by_role("alert")).to_contain_text("last good set")
    page.evaluate("scrollTo(0, 600)")
    expect(page.get_by_role("alert")).to_be_in_viewport()
    expect_verdict(page, "challenge")
    write(file, policy("p", ["block"]))
    expect_verdict(page, "block")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_copied_case_runs(visit, processes, tmp_path):
    policies = ROOT / "examples/admin-workstation/policies"
    devices = [
        {
            "deviceId": "d1",
            "displayName": "saw-01",
            "isCompliant": True,
            "extensionAttributes": {"extensionAttribute1": "SAW"},
        }
    ]
    directory = write(tmp_path / "our devices.json", devices)
    page = visit(policies, "--enforce-all", "--directory", directory)
    pick(page, "User", "o'brien $(x)")
    pick(page, "Roles", "Global Administrator")
    pick(page, "App", "Windows Azure Service Management API")
    expect_verdict(page, "block")
    pick(page, "Device from the directory", "saw-01")
    expect_verdict(page, "challenge")

    def copied(button, start):
        page.get_by_role("button", name=button).click()
        expect(page.locator("#copy")).to_have_value(re.compile(f"^{start}"))
        return page.evaluate("navigator.clipboard.readText()")

    case = write(tmp_path / "case.yaml", copied("Copy as a test", "# condgate test"))
    header = case.read_text().splitlines()[0].replace("# condgate", str(BINARY)).replace("THIS-FILE.yaml", str(case))
    assert "1 passed" in output("sh", "-c", header)
    server = processes.condgate("--policies", policies, "--directory", directory)
    command = copied("Copy as grpcurl", "grpcurl").replace("50051", str(server.grpc))
    assert json.loads(output("sh", "-c", command))["decision"] == "DECISION_CHALLENGE"


def test_the_keyboard_is_enough(visit):
    page = visit(ROOT / "examples/starter/policies")
    expect_verdict(page, "challenge")

    def tab_to(element_id):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == element_id:
                return
        pytest.fail(f"Tab never reaches {element_id}")

    tab_to("registered")
    page.keyboard.press("Space")
    expect(page.get_by_label("Registered in Entra")).to_be_focused()
    tab_to("control-mfa")
    page.keyboard.press("Space")
    expect_verdict(page, "grant")
    tab_to("tab-policies")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".why:visible")).to_contain_text("requires MFA (met)")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#gaps")).to_be_visible()


def test_a_mistake_in_the_form_is_named(visit):
    page = visit(ROOT / "examples/starter/policies")
    page.get_by_label("IP address").fill("10.0.")
    expect(page.locator("#verdict")).to_contain_text("signIn.ip")
    expect(page.get_by_label("IP address")).to_have_attribute("aria-invalid", "true")
    page.get_by_text("Request as JSON").click()
    page.get_by_label("Request as JSON").fill('{"workload": {"id": "w"}, "app": {"id": "a"}}')
    expect(page.locator(".also")).to_contain_text('workload.id = "w"')
    expect_verdict(page, "grant")


def test_only_loopback_is_served(visit):
    port = visit(ROOT / "examples/starter/policies").port
    for host, status in [
        ("localhost:1", 200),
        ("[::1]", 200),
        ("evil.example", 403),
        ("127.0.0.1.evil.example", 403),
        ("x@localhost", 403),
    ]:
        assert [fetch(port, path, {"Host": host}).status for path in ("/", "/data/tenant")] == [status] * 2, host
    refused = run(BINARY, "ui", "--policies", ROOT / "examples/starter/policies", "--listen", "0.0.0.0:0")
    assert (refused.returncode, "loopback" in refused.stderr) == (2, True)


def test_the_readmes_picture(visit):
    page = visit(ROOT / "examples/starter/policies", width=1280, height=760)
    pick(page, "Roles", "Global Administrator")
    pick(page, "App", "azure PORTAL")
    page.get_by_label("Registered in Entra").check()
    page.get_by_label("What is not set here is unknown").uncheck()
    page.get_by_label("extensionAttribute1").fill("SAW")
    page.get_by_role("button", name="Admin portals need").click()
    expect(page.locator(".why:visible")).to_contain_text("extensionAttribute1 is withheld")
    page.locator("h1").click()
    photograph(page, "what-if")
