"""The site builds with no warning, needs no network, and finds what one searches for."""

import re

from myst_parser.mdit_to_docutils.base import default_slugify

from manual import site
from tests.docs.pages import ROOT
from tests.report.browser import chromium


def test_the_site_builds_without_a_warning_and_works_offline(tmp_path):
    """One test, so that two workers do not each build it."""
    assert site.build(tmp_path) == ""
    for page in tmp_path.glob("*.html"):
        assert not re.search(r'<(?:script|link|img|iframe)\b[^>]*="(?:https?:)?//', page.read_text()), page.name
    for style in tmp_path.rglob("*.css"):
        assert not re.search(r"(?:url\(|@import )['\"]?(?:https?:)?//", style.read_text()), style.name
    assert "<math " in (tmp_path / "methods.html").read_text()
    assert 'href="license.html"' in (tmp_path / "index.html").read_text()

    with chromium() as browser:
        tab = browser.new_page()
        tab.goto(f"{(tmp_path / 'search.html').as_uri()}?q=apptainer")
        tab.wait_for_selector("#search-results a[href^='clusters.html']")


def test_a_broken_link_or_anchor_or_equation_fails_the_build(tmp_path, monkeypatch):
    docs = tmp_path / "docs"
    docs.mkdir()
    (docs / "index.md").write_text("# Home\n\n## Start\n\n- [One](one.md)\n")
    (docs / "one.md").write_text("# One\n\n[a](absent.md) [b](index.md#nowhere) [c](../gone.txt) $\\unknown$\n")
    monkeypatch.setattr(site, "DOCS", docs)
    warnings = site.build(tmp_path / "site")
    for fault in ("absent", "nowhere", "gone.txt", "\\unknown"):
        assert fault in warnings


def test_the_links_of_the_readme_lead_somewhere():
    """It is not in the site, whose build checks all other pages."""
    for target, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)(?:#([\w-]+))?\)", (ROOT / "README.md").read_text()):
        path = ROOT / (target or "README.md")
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(), re.MULTILINE)
            assert anchor in map(default_slugify, headings), f"{target}#{anchor}"
