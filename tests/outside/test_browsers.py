"""What happens in Chromium after the first page, behind the example configurations."""

import os
import re
from pathlib import Path

import pytest
from harness import eventually, fetch, kill, policy, write
from test_gateways import COMMANDS, POLICIES, Stack

FOR_ADMIN = {"applications": {"includeAuthenticationContextClassReferences": ["c1"]}}
PHISHING_RESISTANT = {"operator": "AND", "authenticationStrength": {"id": "00000000-0000-0000-0000-000000000004"}}
FORM = '<form method="post" action="/save"><button>Save</button></form>'


class Site:
    def __init__(self, processes, browser, kind, **options):
        self.stack = Stack(processes, kind, for_browsers=True, **options)
        self.url, self.context = f"http://localhost:{self.stack.port}", browser.new_context()
        self.page, self.sign_ins = self.context.new_page(), []
        self.context.on("request", lambda request: "/authorize" in request.url and self.sign_ins.append(request.url))

    def open(self, path):
        return self.page.goto(self.url + path).status

    def text(self):
        return self.page.inner_text("body")

    def set_policies(self, *policies):
        before = self.stack.server.status().revision
        write(self.stack.policies, list(policies))
        eventually(lambda: self.stack.server.status().revision != before)

    def edit_settings(self, old, new):
        reloads = self.stack.server.process.log().count("gateway configuration reloaded")
        write(self.stack.settings, self.stack.settings.read_text().replace(old, new))
        eventually(lambda: self.stack.server.process.log().count("gateway configuration reloaded") > reloads)

    def submit_form(self):
        self.page.evaluate("form => document.body.innerHTML = form", FORM)
        with self.page.expect_navigation():
            self.page.get_by_role("button").click()

    def look(self, name):
        """Checks that the page fits a phone, and keeps pictures if it is asked to."""
        for width in [1100, 320]:
            self.page.set_viewport_size({"width": width, "height": 640})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
            assert self.page.locator("code").bounding_box()["height"] < 25, "the id is on one line"
            if folder := os.environ.get("CONDGATE_SCREENSHOTS"):
                self.page.screenshot(path=Path(folder) / f"denied-{name}-{width}.png")


@pytest.fixture
def start(processes, browser):
    sites = []

    def start_site(kind, **options):
        sites.append(Site(processes, browser, kind, **options))
        return sites[-1]

    yield start_site
    for site in sites:
        site.context.close()


@pytest.mark.parametrize("kind", COMMANDS)
def test_five_tabs_arrive_and_a_sign_in_that_worked_is_not_held_against_the_next(start, kind):
    site = start(kind)
    for has_password in [False, True, False]:
        site.context.clear_cookies()
        assert not has_password or site.open("/page") == 200
        tabs = [site.context.new_page() for _ in range(5)]
        for tab in tabs:
            tab.evaluate("address => { setTimeout(() => location.assign(address), 300) }", f"{site.url}/admin/")
        for tab in tabs:
            tab.wait_for_url(f"{site.url}/admin/")
            assert "x-condgate-user" in tab.inner_text("body")
        for tab in tabs:
            tab.close()

    for _ in range(4):
        site.context.request.get(f"{site.url}/oauth2/sign_out", max_redirects=0)
        assert site.open("/admin/") == 200

    # Going back from the prompt is a redirect that is not followed to its end.
    site.context.clear_cookies()
    for _ in range(4):
        reply = site.context.request.get(f"{site.url}/admin/", headers={"Sec-Fetch-Mode": "navigate"}, max_redirects=0)
        assert reply.status == 302
    assert site.open("/admin/") == 200


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_late_form_a_cached_page_and_a_part_that_is_down(start, kind):
    site = start(kind)
    assert site.open("/admin/edit?id=1") == 200
    site.context.clear_cookies()
    site.submit_form()
    assert site.page.get_by_role("heading").inner_text() == "Nothing was submitted"
    site.look("form")
    site.page.get_by_role("link", name="Sign in").click()
    site.page.wait_for_url(f"{site.url}/admin/edit?id=1")

    site.set_policies(policy("closed", ["block"]))
    site.submit_form()
    assert "Nothing was submitted" in site.text() and "Access is blocked" in site.text()
    site.page = site.context.new_page()
    assert site.open("/admin/edit?id=1") == 403, "it does not come from the cache"

    site.set_policies(*POLICIES)
    # With nginx, oauth2-proxy is the front door itself.
    parts = [site.stack.server.process] + [site.stack.proxy] * (kind != "nginx")
    for part in parts:
        kill(part)
        assert site.open("/page") == 503
        assert kind == "traefik" or "Try again in a moment" in site.text()


def test_each_page_says_what_happened_and_what_to_do(start, processes):
    site = start("envoy")
    assert site.open("/admin/") == 200

    site.set_policies(policy("secret", [], **FOR_ADMIN) | {"grantControls": PHISHING_RESISTANT})
    before = len(site.sign_ins)
    assert site.open("/admin/") == 403 and len(site.sign_ins) == before + 1, "a tightened policy gets a sign-in"
    assert "a passkey, security key or Windows Hello" in site.text() and "multifactor" not in site.text()
    assert "signed in as ada" in site.text() and site.page.url == f"{site.url}/admin/"
    assert re.fullmatch("[0-9a-f-]{36}", site.page.inner_text("code"))
    links = {link.inner_text(): link.get_attribute("href") for link in site.page.get_by_role("link").all()}
    contact = {"helpdesk@example.com": "mailto:helpdesk@example.com"}
    assert links == {"Try again": "/admin/", "Sign out": "/oauth2/sign_out"} | contact
    site.look("strength")

    either = {"grantControls": {"operator": "OR", "builtInControls": ["mfa", "compliantDevice"]}}
    site.set_policies(policy("one", []) | either, policy("two", []) | either)
    site.context.clear_cookies()
    assert site.open("/page") == 403
    assert [site.text().count(words) for words in ["multifactor authentication", "compliant device"]] == [1, 1]

    site.set_policies(*POLICIES)
    for old, new, cause in [
        ("audiences: [wiki]", "audiences: [other]", "another audience"),
        ("audiences: [other]", "audiences: [wiki]\n    claims: {user: missing}", "names no user"),
    ]:
        site.edit_settings(old, new)
        site.context.clear_cookies()
        before = len(site.sign_ins)
        assert site.open("/page") == 403 and len(site.sign_ins) == before + 1
        assert cause in site.text() and "cookies" not in site.text()
    site.look("token")


def test_a_token_that_stops_being_good_gets_a_new_sign_in_and_a_deep_link_has_a_limit(start):
    site = start("envoy")
    for length, is_kept in [(2000, True), (2100, False)]:
        site.context.clear_cookies()
        address = f"/page?q={'a' * length}"
        assert site.open(address) == 200 and site.page.url == site.url + (address if is_kept else "/page")

    # As after a rotation, the session's token is signed by a key that is gone, and new tokens are good.
    site.context.clear_cookies(name=re.compile("^_oauth2_proxy"))
    stale = fetch(site.stack.port, "/page", {"Sec-Fetch-Mode": "navigate", "Authorization": "Bearer a.b.c"})
    assert stale.status == 302 and site.open(stale.headers["Location"]) == 200
    assert site.page.url == f"{site.url}/page"
