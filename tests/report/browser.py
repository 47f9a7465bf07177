"""A report in headless Chromium, which must neither complain nor ask the network for anything."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "scripts/setup --browser installs Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@contextmanager
def opened(browser, path, address="", *, width=1280, **options):
    """`page.faults` lists what went to the console, and each request for anything but the page itself."""
    with browser.new_context(viewport={"width": width, "height": 900}, offline=True, **options) as context:
        page = context.new_page()
        page.set_default_timeout(20_000)
        page.faults = faults = []
        own = (path.as_uri(), "data:", "blob:", "about:")
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(path.as_uri() + address)
        if options.get("java_script_enabled", True) and page.locator("#explorer").count():
            page.wait_for_selector("#explorer[data-ready]")
        yield page
        assert faults == []


def search(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def chosen(page):
    return page.eval_on_selector("#place-name", "heading => heading.firstChild.textContent")


def shown(page, measure):
    """The chosen place's figure, and the ends of any interval."""
    figure = page.locator(f"#figures [data-measure='{measure}'] dd")
    ends = figure.locator("small").text_content().removeprefix("95%: ").split(" to ")
    return [number(text) for text in (figure.locator("b").text_content(), *ends) if text]


def number(text):
    return float(text.replace(",", "").removesuffix("%")) / (100 if text.endswith("%") else 1)


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
