"""Chromium and plain HTTP, for a console that the test has started."""

import json
from contextlib import ExitStack

import urllib3
from playwright.sync_api import expect, sync_playwright

from tests.processes import PATIENCE_S


def ask(url, body=None, headers=None, ca=None):
    """A POST if there is a body. With `ca`, the server's certificate is checked against it."""
    content = json.dumps(body) if isinstance(body, dict) else body
    with urllib3.PoolManager(ca_certs=ca and str(ca), retries=False, timeout=PATIENCE_S) as pool:
        return pool.request("GET" if body is None else "POST", url, body=content, headers=headers)


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb, outcome):
    dialog = page.get_by_role("dialog")
    press(dialog, verb)
    expect(dialog).to_contain_text(outcome)
    press(dialog, "Close")


class Browser(ExitStack):
    """It stands in another time zone than any plant of the tests."""

    def __init__(self, program):
        super().__init__()
        executable = program("chromium", "chromium-browser", "google-chrome")
        playwright = self.enter_context(sync_playwright())
        self.chromium = playwright.chromium.launch(executable_path=executable)
        self.callback(self.chromium.close)
        expect.set_options(timeout=PATIENCE_S * 1000)
        self._faults = []

    def visit(self, url, **options):
        options |= {"timezone_id": "America/Denver", "ignore_https_errors": True}
        page = self.chromium.new_context(**options).new_page()
        page.on("pageerror", lambda error: self._faults.append(error))
        page.on("console", lambda line: "Policy" in line.text and self._faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(url) or self._faults.append(sent.url))
        page.goto(url)
        return page

    def leave(self):
        """Fails on a script error, a breach of the page's policy, or a request to elsewhere."""
        for context in self.chromium.contexts:
            context.close()
        faults, self._faults = self._faults, []
        assert not faults
