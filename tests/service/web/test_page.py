"""The page, in headless Chromium."""

import json
import math
from contextlib import closing
from fractions import Fraction

import pytest
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select

import flowcert
from browsing import Page, chromium
from flowcert_engine.picture.drawing import COLOURS
from flowcert_engine.picture.overlay import STYLES
from flowcert_engine.picture.tube import TUBE_COLOURS
from flowcert_service.store import Tokens
from serving import ENDLESS, server_thread, until

MARKUP = "<img src=x onerror=window.ran=1><b>bold</b>"


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    with chromium(downloads) as browser:
        yield browser


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


@pytest.fixture
def page(browser, api):
    browser.get_log("browser")
    yield Page(browser, api.url)
    # A refused request is logged under "network". Faults in scripts, and of the policy, are not.
    logged = browser.get_log("browser")
    assert not [e for e in logged if e["level"] == "SEVERE" and e["source"] != "network"]


def downloaded(path):
    until(lambda: path.exists() and path.stat().st_size)
    return flowcert.Certificate.load(path)


def test_from_an_example_to_a_box_and_the_certificate(page, api, downloads):
    Select(page["#example"]).select_by_value("blow-up")
    until(lambda: "x^2 + c" in page["#job-text"].get_property("value"))
    page.start()
    page.drawn()
    assert page.text("#verdict") == "refuted"
    written = json.loads(api.certificate(page.job_id).text, parse_float=str)

    # The grid has 25 cells across and 20 up.
    for across, up, verdict in ((2, 3, "proved"), (23, 18, "failed"), (13, 17, "refuted")):
        place, box = ((across + 0.5) / 25, (up + 0.5) / 20), written["boxes"][20 * across + up]
        assert page.colour("#map", *place) == COLOURS[verdict]
        page.click("#map", *place)
        page.shows("#box-verdict", verdict)
        assert page["#box-index"].get_property("value") == str(box["index"])
        assert page["#box-reason"].text == box.get("reason", "")
        bounds = "[{}, {}]".format(*box["values"]["x"]) if "values" in box else None
        assert page.table("#box").get("values.x") == bounds
    assert page.table("#box")["input x"] == "[0.3, 0.4]"

    page.drag("#map", (0.85, 0.85), (0.95, 0.95))
    until(lambda: page.colour("#map", 0.1, 0.1) == COLOURS["failed"])
    page["#map .reset"].click()
    until(lambda: page.colour("#map", 0.1, 0.17) == COLOURS["proved"])

    page["#counts button:last-child"].click()
    page.shows("#box-verdict", "failed")

    for kind in ("json", "parquet"):
        page[f"#save-{kind}"].click()
        assert downloaded(downloads / f"{page.job_id}.{kind}").job_sha256 == written["job_sha256"]
    loaded = page.script("return performance.getEntriesByType('resource').map(e => e.name)")
    assert loaded and all(name.startswith(f"{api.url}/") for name in loaded)


def test_typed_decimals_stay_exact(page, api):
    digits = "0.1000000000000000000000000000001"
    page.start(
        '{"system": {"equations": {"x": "-x"}}, "until": {"time": 1}, '
        f'"boxes": [{{"x": [{digits}, 0.3]}}]}}'
    )
    page.drawn()
    assert Fraction(api.certificate(page.job_id).json()["job"]["boxes"][0]["x"][0]) == Fraction(
        digits
    )
    page.click("#ends", 0.5, 0.5)
    page.shows("#box-verdict", "enclosed")
    assert page.table("#box")["input x"] == f"[{digits}, 0.3]"


def test_uploads_arrive_as_they_were_saved(page, tmp_path):
    job, boxes = tmp_path / "job.toml", tmp_path / "boxes.csv"
    job.write_text('[system.equations]\n"θ" = "-θ"\n[until]\ntime = 1\n', "utf-16")
    boxes.write_text("id;θ_lo;θ_hi\na;0,1;0,2\nb;0,3;0,7\n", "utf-16")
    page["#job-file"].send_keys(str(job))
    page["#boxes-file"].send_keys(str(boxes))
    until(lambda: '"-θ"' in page["#job-text"].get_property("value"))
    page.start()
    page.drawn()
    page["#box-index"].send_keys("1", Keys.ENTER)
    page.shows("#box-verdict", "enclosed")
    assert page.table("#box")["input θ"] == "[0.3, 0.7]"
    assert page.text("#notes") == 'Columns skipped: "id".'


def test_markup_in_a_users_text_stays_text(page, api):
    page.start(json.dumps({**ENDLESS, MARKUP: 1}))
    page.shows("#form-error", MARKUP[:30])
    page.script("location.hash = arguments[0]", "&lt;b&gt;")
    page.shows("#job-error", "&lt;b&gt;")
    assert page.script("return [window.ran, document.querySelector('img, b')]") == [None, None]

    # Even a later slip in the page's own code could not turn text into markup.
    slip = "try { document.body.innerHTML = arguments[0] } catch (error) { return error.name }"
    assert page.script(slip, MARKUP) == "TypeError"
    assert "TrustedHTML" in str(page.browser.get_log("browser"))


def test_watching_cancelling_and_deleting(page, api):
    page.start(json.dumps(ENDLESS))
    job_id = page.job_id
    try:
        page.shows("#verdict", "running")
        until(lambda: page["#progress"].get_property("value"))
        assert "of 1,000,000,000,000 boxes" in page.text("#done")
        assert not page["#save-json"].is_displayed()
        page["#cancel"].click()
        page.shows("#verdict", "cancelled")
    finally:
        api.delete(f"/v1/jobs/{job_id}")
    page["#delete"].click()
    page.browser.switch_to.alert.accept()
    page.shows("#welcome", "Start a job")
    assert api.get(f"/v1/jobs/{job_id}").status_code == 404


def test_a_token_opens_only_its_users_jobs(browser, tmp_path, downloads):
    with closing(Tokens(tmp_path)) as tokens:
        own, other = tokens.create("one"), tokens.create("two")
    with server_thread(tmp_path) as api:
        page = Page(browser, api.url)
        page.shows("#jobs-error", "token")
        page["#token"].send_keys(own, Keys.TAB)
        page.start(
            '{"system": {"equations": {"x": "-x"}}, "boxes": [{"x": 1}], "until": {"time": 1}}'
        )
        page.drawn()
        page["#save-json"].click()
        assert downloaded(downloads / f"{page.job_id}.json").verdict == "enclosed"
        loaded = page.script("return performance.getEntriesByType('resource').map(e => e.name)")
        assert own not in " ".join([*loaded, browser.current_url])

        for route in ("views", "inputs/0", "picture?across=index&up=none"):
            path = f"/page/jobs/{page.job_id}/{route}"
            answers = [
                api.get(path, headers={"Authorization": f"Bearer {t}"}) for t in (own, other)
            ]
            assert [a.status_code for a in (*answers, api.get(path))] == [200, 404, 401]

        page["#token"].send_keys(Keys.CONTROL, "a", Keys.NULL, other, Keys.TAB)
        page.shows("#job-error", "there is no job")
        assert not page["#job"].is_displayed()
        browser.get("about:blank")


def test_the_slack_that_was_achieved(page, api):
    job = {
        "system": {"equations": {"x": "x^2"}},
        "boxes": [{"x": ["0.1", "0.5"]}],
        "until": {"time": 1},
        "options": {"slack": 0.05},
    }
    achieved = flowcert.run(job).slack[0]
    page["#job-text"].clear()
    page["#job-text"].send_keys(json.dumps(job))
    page.start()
    page.shows("#counts", "(asked: 0.05)")
    page["#counts button"].click()
    page.shows("#box-verdict", "enclosed")
    shown = page.table("#box")["slack"]
    assert 0 < achieved <= float(shown) <= 1.01 * achieved
    assert f"worst slack {shown} " in page.text("#counts")


def tick_share(page, figure, side, value):
    """Where a value lies along a side, by the labels that a reader sees."""
    read = """return [...document.querySelectorAll(arguments[0])].map(
        tick => [tick.textContent, tick.style.left || tick.style.bottom])"""
    ticks = page.script(read, f"{figure} .ticks-{side} span")
    (a, p), (b, q) = ((float(t.replace("−", "-")), float(s[:-1]) / 100) for t, s in ticks[:2])
    return p + (value - a) * (q - p) / (b - a)


def place_of(page, figure, across, up):
    return tick_share(page, figure, "across", across), tick_share(page, figure, "up", up)


def test_a_tube_with_an_orbit_that_breaks_a_claim(page):
    job = {
        "system": {"equations": {"x": "v", "v": "-x"}},
        "boxes": [{"x": 0, "v": [0.5, 0.7]}, {"x": 0, "v": [1.9, 2.1]}],
        "until": 3,
        "slices": 60,
        "always": ["x < 1"],
    }
    page.start(json.dumps(job))
    page.drawn("#tube", "#plane")
    for figure, across in (("#tube", 2), ("#plane", None)):
        for radius, verdict in ((0.55, "proved"), (1.3, "empty"), (1.95, "refuted")):
            x, v = radius * math.sin(2), radius * math.cos(2)
            place = place_of(page, figure, *((across, x) if across else (x, v)))
            assert page.colour(figure, *place) == TUBE_COLOURS[verdict]
        legend = page.text(f"{figure} .legend")
        assert "always: x < 1" in legend and "sample orbits (not rigorous)" in legend
        assert "from box 1" in legend and f"fails at t ≈ {math.pi / 6:.3f}"[:-1] in legend

    frame = page["#tube canvas"].rect
    dot = page[f"#tube .lines path[stroke-width='{STYLES['offence'].width}']"].rect
    across = (dot["x"] + dot["width"] / 2 - frame["x"]) / frame["width"]
    up = 1 - (dot["y"] + dot["height"] / 2 - frame["y"]) / frame["height"]
    assert (across, up) == pytest.approx(place_of(page, "#tube", math.pi / 6, 1), abs=0.01)

    page.click("#tube", *place_of(page, "#tube", 2, 0.55))
    page.shows("#box-verdict", "proved")
    assert set(page.table("#hull")) == {"time", "values.x", "values.v"}
    Select(page["#tube .up"]).select_by_visible_text("v")
    page.shows("#tube .title-up", "v")
    assert "always" not in page.text("#tube .legend")


def test_a_failed_box_shows_its_tube_as_far_as_it_got(page):
    job = {"system": {"equations": {"x": "-1/x"}}, "boxes": [{"x": [1, 1.2]}], "until": 1}
    page.start(json.dumps(job | {"slices": 50, "options": {"refine": 4}}))
    page.drawn("#tube")
    assert page.text("#verdict") == "failed" and not page["#plane"].is_displayed()
    # x^2 = x(0)^2 - 2t
    assert page.colour("#tube", *place_of(page, "#tube", 0.2, 0.9)) == TUBE_COLOURS["failed"]
    assert page.colour("#tube", *place_of(page, "#tube", 0.55, 0.5)) == TUBE_COLOURS["empty"]
    assert "first failure, near t = 0." in page.text("#tube .legend")
    assert not page["#hull-card"].is_displayed()

    failed = page.job_id
    page.start(json.dumps(job | {"until": 0.1}))
    until(lambda: page.job_id != failed)
    page.shows("#verdict", "enclosed")
    assert not page["#tube"].is_displayed()
