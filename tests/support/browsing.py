"""Headless Chromium, and what a user does on the page."""

import shutil
from contextlib import contextmanager

import pytest
from selenium.webdriver import ActionChains, Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By

from serving import until


@contextmanager
def chromium(downloads):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver (Debian: chromium, chromium-driver)")
    options = ChromeOptions()
    options.binary_location = browser
    for argument in (
        "--headless",
        "--no-sandbox",  # A container has none to offer.
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--window-size=1440,1100",
    ):
        options.add_argument(argument)
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Chrome(options, ChromeService(driver)) as browser:
        yield browser


class Page:
    def __init__(self, browser, url, job_id=""):
        self.browser = browser
        browser.get("about:blank")
        browser.get(f"{url}/#{job_id}")
        until(lambda: self["#job-text"].get_property("value"))

    def __getitem__(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def script(self, code, *arguments):
        return self.browser.execute_script(code, *arguments)

    def text(self, selector):
        return until(lambda: self[selector].text, 30)

    def shows(self, selector, words):
        until(lambda: words in self[selector].text, 30)

    @property
    def job_id(self):
        return until(lambda: self.script("return location.hash.slice(1)"), 30)

    def start(self, text=None):
        if text is not None:
            paste = "const [area, text] = arguments; area.value = text; area.oninput()"
            self.script(paste, self["#job-text"], text)
        self["#start"].click()

    def drawn(self, *more):
        self.text("#counts")
        for name in ("#map", "#ends", *more):
            until(lambda name=name: self[name].get_attribute("aria-busy") == "false", 30)

    def table(self, selector):
        cells = "return [...arguments[0].rows].map(row => [...row.cells].map(c => c.textContent))"
        return dict(self.script(cells, self[selector]))

    def _move(self, actions, figure, across, up):
        canvas = self[f"{figure} canvas"]
        x, y = (across - 0.5) * canvas.size["width"], (0.5 - up) * canvas.size["height"]
        return actions.move_to_element_with_offset(canvas, round(x), round(y))

    def click(self, figure, across, up):
        """At shares of the picture's sides."""
        self._move(ActionChains(self.browser, 0), figure, across, up).click().perform()

    def drag(self, figure, first, last):
        actions = self._move(ActionChains(self.browser, 0), figure, *first).click_and_hold()
        self._move(actions, figure, *last).release().perform()

    def colour(self, figure, across, up):
        read = """const [canvas, across, up] = arguments;
            const place = [across * canvas.width, (1 - up) * canvas.height, 1, 1];
            return [...canvas.getContext("2d").getImageData(...place).data]"""
        return f"#{bytes(self.script(read, self[f'{figure} canvas'], across, up)[:3]).hex()}"
