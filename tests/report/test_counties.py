"""A health officer looks up a county of Texas. Every figure shown is set against the run's own files."""

import pandas as pd
import pytest

import spatial_epi as se
from tests.report.browser import chosen, number, opened, overflows, search, shown

MEDIAN_FIRST = ["q0.5", "q0.025", "q0.975"]
HARRIS, LUBBOCK = "48201", "48303"
PIXEL = """(canvas, [x, y]) => {
    const copy = new OffscreenCanvas(1, 1).getContext("2d");
    copy.drawImage(canvas, -Math.round(x), -Math.round(y));
    return [...copy.getImageData(0, 0, 1, 1).data];
}"""


@pytest.fixture(scope="module")
def folder(data_dir, tmp_path_factory):
    folder = tmp_path_factory.mktemp("counties")
    se.run("texas-counties", folder, data_dir=data_dir, overrides={"mesh.vertices": 600, "forecast.draws": 40})
    return folder


def table(path, observable="cases"):
    rows = pd.read_csv(path, dtype={"region": str})
    return (rows[rows["observable"] == observable] if "observable" in rows else rows).set_index(["region", "date"])


def test_counties(browser, folder, subtests):
    """One run serves all the checks, each of which reports on its own."""
    assert (folder / "report.html").stat().st_size < 3e6
    for check in (searches, clicks, slides, sorts, downloads, goes_by_keyboard, shows_the_field, opens_with_the_answer):
        with subtests.test(check.__name__), opened(browser, folder / "report.html") as page:
            check(page, folder)
    for check in (follows_a_link, fits_a_phone, needs_no_script):
        with subtests.test(check.__name__):
            check(browser, folder)


def searches(page, folder):
    forecast = table(folder / "forecast.csv").loc[HARRIS, "2020-12-12"]
    search(page, "harris county")
    assert chosen(page) == "Harris"  # not Harrison
    assert shown(page, "count") == forecast[MEDIAN_FIRST].map(round).tolist()
    assert shown(page, "rate")[0] == pytest.approx(1e5 * forecast["q0.5"] / 4_713_325, abs=0.5)
    rt = table(folder / "reproduction.csv").loc[HARRIS, "2020-11-14"]
    assert shown(page, "rt") == pytest.approx(rt[MEDIAN_FIRST].tolist(), abs=0.00501)
    assert page.locator("#charts .key > span").all_text_contents() == ["reported", "reported later", "fit", "forecast"]
    search(page, LUBBOCK)
    page.select_option("#topic", "New deaths a week")
    deaths = table(folder / "forecast.csv", "deaths").loc[LUBBOCK, "2020-12-12"]
    assert (chosen(page), shown(page, "count")) == ("Lubbock", deaths[MEDIAN_FIRST].map(round).tolist())
    search(page, "Atlantis")
    assert (page.text_content("#matches"), chosen(page)) == ("No place has that name.", "Lubbock")


def clicks(page, folder):
    median, low, high = table(folder / "forecast.csv").loc[LUBBOCK, "2020-12-12"][MEDIAN_FIRST].map(round)
    county = page.locator(f"#shapes path[data-id='{LUBBOCK}']")
    county.hover()
    assert page.text_content("#hover").startswith("Lubbock")
    assert f"Count: {median:,} forecast (95%: {low:,} to {high:,})" in page.text_content("#hover")
    county.click()
    assert (chosen(page), shown(page, "count")) == ("Lubbock", [median, low, high])
    west, east = (page.locator(f"#shapes path[data-id='{each}']").bounding_box() for each in (LUBBOCK, HARRIS))
    assert west["x"] < east["x"] and west["y"] < east["y"]  # north is up


def slides(page, folder):
    search(page, "Harris")
    ahead, past = (table(folder / name).loc[HARRIS] for name in ("forecast.csv", "fitted.csv"))
    colours = set()
    for date in [*ahead.index[::-1], *past.index[:-4:-1]]:
        wanted = ahead.loc[date, MEDIAN_FIRST] if date in ahead.index else past.loc[date, ["data"]]
        assert page.text_content("#date-shown") == f"{pd.Timestamp(date):%d %b %Y}".lstrip("0")
        assert shown(page, "count") == wanted.map(round).tolist()
        colours.add(page.get_attribute(f"#shapes path[data-id='{HARRIS}']", "fill"))
        page.press("#date", "ArrowLeft")
    assert len(colours) > 3
    page.press("#date", "End")
    assert shown(page, "growth")[0] == pytest.approx(ahead["q0.5"].pct_change().iloc[-1], abs=0.00501)


def sorts(page, folder):
    rows = table(folder / "forecast.csv").query("level == 'region'").xs("2020-12-12", level="date")
    page.click("#more")
    page.click("#sort-count")
    names = page.locator("#places tbody th").all_text_contents()
    counts = [number(text.split()[0]) for text in page.locator("#places tbody td:nth-child(2)").all_text_contents()]
    assert dict(zip(names, counts, strict=True)) == rows.set_index("name")["q0.5"].map(round).to_dict()
    assert counts == sorted(counts, reverse=True)
    page.click("#sort-name")
    assert page.locator("#places tbody th").all_text_contents()[::253] == ["Anderson", "Zavala"]
    page.click("#places a:text-is('Zavala')")
    page.wait_for_selector("#place-name:has-text('Zavala')")


def downloads(page, folder):
    def downloaded(button, query):
        with page.expect_download() as caught:
            page.click(button)
        return table(caught.value.path()).query(query).filter(like="q0.").sort_index()

    forecast = table(folder / "forecast.csv").query("level == 'region'").filter(like="q0.").sort_index()
    everywhere = downloaded("#download-table", "quantity == 'Count'")
    pd.testing.assert_frame_equal(everywhere, forecast.query("date == '2020-12-12'"), rtol=1e-6, check_dtype=False)
    search(page, "Harris")
    fit = table(folder / "fitted.csv").loc[[HARRIS]].filter(like="q0.")
    pd.testing.assert_frame_equal(
        downloaded("#download-place", "source == 'fitted'"), fit, rtol=1e-6, check_dtype=False
    )


def goes_by_keyboard(page, _):
    page.focus("#search")
    page.keyboard.type("harris")
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert chosen(page) == "Harrison"
    search(page, "Dallas")
    for key in ("Tab", "Tab", "Tab", "ArrowLeft"):
        page.keyboard.press(key)
    assert chosen(page) == "Tarrant"
    page.keyboard.press("Escape")
    assert chosen(page) == "Whole area"


def shows_the_field(page, _):
    def darkness(county):
        """Of the canvas, at the middle of the county."""
        box, canvas = (page.locator(each).bounding_box() for each in (f"#shapes path[data-id='{county}']", "#field"))
        at = [box[axis] + box[size] / 2 - canvas[axis] for axis, size in (("x", "width"), ("y", "height"))]
        *colour, opacity = page.eval_on_selector("#field", PIXEL, at)
        assert opacity == 255
        return 765 - sum(colour)

    page.select_option("#measure", "field")
    late = darkness(LUBBOCK)
    assert late > darkness("48043")  # Brewster, where hardly anyone lives
    page.press("#date", "Home")
    assert darkness(LUBBOCK) < late


def opens_with_the_answer(page, folder):
    total = table(folder / "forecast.csv").loc["total", "2020-12-12"].filter(like="q0.").map(round)
    cards = {card.locator("h2").first.text_content(): card for card in page.locator("header .card").all()}
    assert list(cards) == ["What is expected", "Where it is growing", "How sure that is", "Whether to believe it"]
    assert f"{total['q0.5']:,} new cases" in cards["What is expected"].text_content()
    assert f"{total['q0.025']:,} to {total['q0.975']:,}" in cards["How sure that is"].text_content()
    link = cards["Where it is growing"].locator("a").first
    link.click()
    page.wait_for_selector(f"#place-name:has-text('{link.text_content()}')")
    assert shown(page, "growing")[0] >= 0.75


def follows_a_link(browser, folder):
    with opened(browser, folder / "report.html", "#place=el paso&measure=rt") as page:
        assert (chosen(page), page.input_value("#measure")) == ("El Paso", "rt")
        search(page, "Lubbock")
        page.press("#date", "Home")
        address, figures = page.get_attribute("#link", "href"), page.text_content("#figures")
    with opened(browser, folder / "report.html", address) as page:
        assert (chosen(page), page.text_content("#figures")) == ("Lubbock", figures)
    with opened(browser, folder / "report.html", "#place=Atlantis&date=never&topic=none") as page:
        assert "has no place “Atlantis”" in page.text_content("#place-name")


def fits_a_phone(browser, folder):
    with opened(browser, folder / "report.html", width=360, has_touch=True) as page:
        page.tap("#shapes path[data-id='48043']")
        assert (chosen(page), overflows(page)) == ("Brewster", False)


def needs_no_script(browser, folder):
    harris = table(folder / "forecast.csv").loc[HARRIS, "2020-12-12"]
    with opened(browser, folder / "report.html", java_script_enabled=False) as page:
        assert not page.is_visible("#explorer")
        assert page.locator("img").count() == len(list(folder.glob("figures/*.png"))) > 5
        page.click("summary:has-text('Every region')")
        assert f"{round(harris['q0.5']):,}" in page.locator("tr:has(td:text-is('Harris')) td").all_inner_texts()
