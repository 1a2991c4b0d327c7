import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.running import PATIENCE, serve

KEY = "a-key-for-the-page-tests"
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("site"), api_keys=f"ward:{KEY}", workers=1) as service:
        service.key = KEY
        yield service


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "these tests need Chromium: install it, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@pytest.fixture
def tab_without_key(browser, site):
    """A tab with no key. Every test also shows that nothing left the host, broke the policy or threw."""
    context = browser.new_context(base_url=site.url, viewport={"width": 1366, "height": 900})
    context.set_default_timeout(1000 * PATIENCE)
    tab, faults = context.new_page(), []

    def heard(message):
        is_refusal = "status of 422" in message.text or "status of 401" in message.text
        if message.type in ("error", "warning") and not is_refusal:
            faults.append(message.text)

    def asked(request):
        if not request.url.startswith((f"{site.url}/", f"blob:{site.url}/", "data:", "file:")):
            faults.append(request.url)

    context.on("console", heard)
    context.on("request", asked)
    tab.on("pageerror", faults.append)
    tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield tab
    context.close()
    assert not faults


@pytest.fixture
def tab(tab_without_key):
    tab_without_key.add_init_script(
        f"if (location.protocol === 'http:') sessionStorage.setItem('nextcheck-key', '{KEY}')"
    )
    return tab_without_key
