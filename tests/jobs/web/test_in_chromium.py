"""An evening in a real browser, by keyboard, judged by the simulated charger's limit."""

import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from jobs.web.receiver import Server
from tests.support.nights import Night, hour, vans
from tests.support.ocpi import free_port
from tests.support.pages import PASSWORD, WEB, Site

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def tab_to(page, target):
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("it => it === document.activeElement"):
            return
    pytest.fail(f"The keyboard does not reach {target}.")


def enter(page, target, text=""):
    tab_to(page, target)
    page.keyboard.type(text)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("width", [360, 1280])
def test_an_evening(browser, database, width):
    cars = [*vans(1, "home", plug_in=hour(16)), *vans(4, plug_in=hour(16), need_kwh=50)]
    night, van, port = Night(database, cars, {"yard": 11}, web=WEB), cars[0], free_port()
    site, base = Site(night).tick(10), f"http://127.0.0.1:{port}"
    link, page = (
        base + site.link(van.name),
        browser.new_page(viewport={"width": width, "height": 700}),
    )
    asked = []
    page.on("request", lambda request: asked.append(request.url))

    def button(name):
        return page.get_by_role("button", name=name, exact=True)

    def limit_kw():
        site.tick()
        return van.limit(night.world.now)

    def shows(text):
        page.evaluate("refresh()")
        expect(page.get_by_text(text).first).to_be_visible()

    with closing(Server(site.app, "127.0.0.1", port)):
        page.goto(base)
        enter(page, page.get_by_label("Password"), PASSWORD)
        page.goto(link)
        shows("Power is cheaper later")
        assert limit_kw() == 0
        enter(page, button("Charge now"))
        assert limit_kw() >= 11
        shows("as you asked")
        enter(page, button("Undo charge now"))
        assert limit_kw() == 0
        enter(page, page.get_by_label("Ready by"), "0500P")
        expect(page.get_by_text("That cannot be met")).to_be_visible()
        assert limit_kw() >= 11
    shows("This page is stale")

    site = Site(night).tick()
    with closing(Server(site.app, "127.0.0.1", port)):
        shows("That cannot be met")
        expect(page.get_by_text("This page is stale")).to_be_hidden()
        enter(page, button("Take back"))
        assert limit_kw() == 0
        page.goto(base)
        shows("Someone must act")
        expect(page.locator(".sites section").first).to_contain_text("yard 4 at risk")
        expect(page.locator(".sites .line").first).to_contain_text("kWh short")
        enter(page, button(f"Charge now: {van.name}"))
        expect(button(f"Undo charge now: {van.name}")).to_be_visible()
        assert limit_kw() >= 11
    assert all(url.startswith((base, "data:")) for url in asked)
