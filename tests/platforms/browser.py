"""Drives the map's page in headless Chromium."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.common import StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.support import needs, until

QUIET = "disable-background-networking", "disable-component-update", "disable-sync", "no-first-run"


class Page:
    def __init__(self, browser):
        self.browser = browser

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        return self.browser.execute_script(
            "return document.querySelector(arguments[0]).textContent", selector
        )

    def data(self, selector, *names):
        script = """return [...document.querySelectorAll(arguments[0])]
            .map((found) => arguments[1].map((name) => found.dataset[name]))"""
        return self.browser.execute_script(script, selector, names)

    def parents(self):
        return dict(self.data("#branches > g", "child", "parent"))

    def bypasses(self, look):
        return {path for (path,) in self.data(f"#bypasses .{look}", "path")}

    def unprotected(self):
        return self.links("unprotected")

    def texts(self, selector, name):
        """Those that can be seen, by their data of that name."""
        script = """return [...document.querySelectorAll(arguments[0])]
            .filter((found) => found.getBoundingClientRect().width)
            .map((found) => [found.dataset[arguments[1]], found.textContent])"""
        return dict(self.browser.execute_script(script, selector, name))

    def distances(self):
        return {name: int(text) for name, text in self.texts("#distances text", "distance").items()}

    def costs(self):
        return {int(link): int(text) for link, text in self.texts("#costs text", "cost").items()}

    def table(self):
        """Destination, next hops and distance, by prefix."""
        script = """return [...document.querySelectorAll("#routes tbody tr")]
            .map((row) => [...row.cells].map((cell) => cell.textContent))"""
        return {prefix: (to, *rest) for to, prefix, *rest in self.browser.execute_script(script)}

    def press(self, key):
        self.find("#position").send_keys(key)

    def steps(self):
        """Goes through the replay by keyboard, to its end even if steps arrive meanwhile."""
        self.press(Keys.HOME)
        assert self.text("#step") == "Before the event."
        while self.text("#play") != "Replay":
            self.press(Keys.ARROW_RIGHT)
            yield self.text("#step")

    def replay(self):
        return list(self.steps())

    def seek(self, words):
        """To the first step that has them."""
        if not any(words in step for step in self.steps()):
            pytest.fail(f"no step has {words!r}")

    def routers(self, look):
        return {name for (name,) in self.data(f".router.{look}", "router")}

    def trouble(self, kind):
        """The routers that are listed as having it."""
        listed = self.texts("#trouble span", "trouble").get(kind)
        return set(listed.partition(": ")[2].removesuffix(". ").split(", ")) if listed else set()

    def links(self, look):
        return {int(link) for (link,) in self.data(f".link.{look}", "link")}

    def value(self, selector):
        return self.find(selector).get_attribute("value")

    def type(self, *keys):
        """Into whatever has the focus."""
        ActionChains(self.browser, duration=0).send_keys(*keys).perform()

    def next_frame(self):
        self.browser.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.next_frame()

    def set_offline(self, is_offline):
        self.browser.set_network_conditions(offline=is_offline, latency=0, throughput=-1)

    def obscured(self, selector, may_scroll=False):
        """Those that are cut short, covered, or outside the window or a box that scrolls."""
        script = """return [...document.querySelectorAll(arguments[0])].filter((found) => {
            if (!found.checkVisibility()) return false;
            if (arguments[1]) scrollBy(0, found.getBoundingClientRect().top - innerHeight / 3);
            const { left, right, top, bottom } = found.getBoundingClientRect();
            const [x, y] = [(left + right) / 2, (top + bottom) / 2];
            const isOnTop = [[left + 2, y], [right - 2, y], [x, top + 2], [x, bottom - 2]]
                .every((point) => found.contains(document.elementFromPoint(...point)));
            return !isOnTop || found.scrollWidth > found.clientWidth + 1
                || found.scrollHeight > found.clientHeight + 2;
        }).map((found) => found.id || found.textContent)"""
        return self.browser.execute_script(script, selector, may_scroll)

    def is_on_map(self, router):
        box, at = self.find("#map").rect, self.find(f'[data-router="{router}"] .shape').rect
        return 0 < at["x"] - box["x"] < box["width"] and 0 < at["y"] - box["y"] < box["height"]

    def click(self, selector):
        """With the pointer, at the middle, as a person would."""
        ActionChains(self.browser, duration=0).click(self.find(selector)).perform()

    def choose(self, selector, value):
        def attempt():
            try:
                options = Select(self.find(selector))
                if value in [option.get_attribute("value") for option in options.options]:
                    options.select_by_value(value)
                    return True
            except StaleElementReferenceException:
                pass
            return False

        until(attempt)


@contextmanager
def open_browser(tmp_path):
    needs("chromium", "chromedriver", "nft")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless", "disable-gpu", "window-size=1300,900", f"user-data-dir={tmp_path}/profile"
    for flag in (*flags, *QUIET, "no-proxy-server", *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    service = webdriver.ChromeService(
        shutil.which("chromedriver"), env={**os.environ, "HOME": str(tmp_path)}
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "localhost,127.0.0.1")
        with webdriver.Chrome(options, service) as browser:
            yield browser


@contextmanager
def open_page(browser):
    """No script may fail while it is open."""
    try:
        yield Page(browser)
    finally:
        browser.get("about:blank")
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        browser.delete_network_conditions()
        log = browser.get_log("browser")
    assert not [line for line in log if line["source"] != "network"]


def address_in(said):
    return re.search(r"Map: (\S+)", said)[1]
