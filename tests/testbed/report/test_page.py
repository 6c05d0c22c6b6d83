import pytest

from callsched_controller.network import Star
from callsched_controller.network.files import load_network
from callsched_protocol.amounts import UNIT
from callsched_testbed.analysis.simulation import schedule_from, simulate
from callsched_testbed.generators.traffic import Mix, poisson
from callsched_testbed.logs.log import Log
from callsched_testbed.logs.start import starting_at
from callsched_testbed.report import write_report
from tests.support.browser import DESKTOP, PHONE, chromium, layout_faults, longest_name, visit
from tests.support.checkout import CHECKOUT
from tests.support.command import callsched
from tests.support.small_logs import STAR, call, log_of

HEADER = "id,src,dst,bandwidth,arrival,start,end\n"
ROWS = "long,lab,archive,0.5,0,0,6\nshort,lab,studio,0.5,0,0,2\nlate,lab,studio,1,1,6,10\n"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def page_of(tmp_path, schedule, network=STAR, title="A report"):
    with (tmp_path / "report.html").open("w", encoding="utf-8") as out:
        write_report(schedule, network, out, title)
    return (tmp_path / "report.html").as_uri()


def drawn(page):
    page.wait_for_selector("body[data-drawn]")


def point_at(page, selector, across=0.5, down=0.5):
    page.locator(selector).first.scroll_into_view_if_needed()
    box = page.locator(selector).first.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def hover_text(page, chart, selector, **where):
    x, y = point_at(page, f"{chart} {selector}", **where)
    page.mouse.move(x - 2, y)
    page.mouse.move(x, y)
    return page.locator(f"{chart} .hovertext").text_content()


def test_the_page_shows_the_schedule_and_answers_the_mouse(browser, tmp_path):
    (tmp_path / "night.csv").write_text(HEADER + ROWS)
    callsched("report", "night.csv", "--out", "report.html", cwd=tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        drawn(page)
        assert page.inner_text("h1") == "night.csv"
        assert page.locator("dd").all_inner_texts() == ["3", "10 s", "8 s", "1.667 s", "5 s", "1"]
        assert page.inner_text("#bottleneck strong") == "hub - lab"
        assert page.locator("[role=alert]").count() == 0
        assert page.locator("#calls .bars .point").count() == 3
        assert page.evaluate("document.getElementById('waits').data[0].y") == [2, 1]
        late = hover_text(page, "#calls", ".nsewdrag", across=0.8)
        assert "call late: lab → studio" in late
        assert "waited 5 s" in late

        assert "hub - archive" in hover_text(page, "#use", ".nsewdrag", down=0.9)
        page.mouse.down()
        page.mouse.up()
        page.locator("#calls .bars .point").nth(1).wait_for(state="detached")
        page.click("#bottleneck a:text('studio')")
        page.locator("#calls .bars .point").nth(1).wait_for(state="attached")

        page.mouse.move(*point_at(page, "#calls .nsewdrag", across=0.5))
        page.mouse.down()
        page.mouse.move(*point_at(page, "#calls .nsewdrag", across=0.9), steps=3)
        page.mouse.up()
        page.locator("#counts .xtick", has_text="0 s").wait_for(state="detached")
        page.mouse.dblclick(*point_at(page, "#counts .nsewdrag"))
        page.locator("#calls .xtick", has_text="2 s").wait_for()

        on_white = page.locator("#use .main-svg[style*='rgb(255, 255, 255)']")
        assert on_white.count() == 1
        page.emulate_media(color_scheme="dark")
        on_white.wait_for(state="detached")


@pytest.fixture
def page_with_stopped_clock(browser, tmp_path):
    """Its timers run only when the test says so. It has three links."""
    log = log_of(call("a", "b", duration=8), call("a", "c", duration=2))
    with visit(browser, page_of(tmp_path, simulate(log).schedule)) as page:
        drawn(page)
        page.clock.install(time=4_000_000_000)
        page.clock.pause_at(4_000_001_000)
        yield page


@pytest.mark.parametrize("pressed_ms", [0, 60, 500])
def test_a_click_right_after_a_move_selects_its_row(page_with_stopped_clock, pressed_ms):
    page = page_with_stopped_clock
    for down, row in (0.68, "2"), (0.32, "0"), (0.35, "1"), (0.98, "2"):
        x, y = point_at(page, "#use .nsewdrag", down=down)
        page.mouse.move(x - 2, y)
        page.mouse.move(x, y)
        page.mouse.down()
        page.clock.run_for(pressed_ms)
        page.mouse.up()
        assert page.input_value("#link") == row
        page.clock.run_for(1000)


def test_a_drag_selects_no_row_and_a_double_click_undoes_it_however_late_it_is_handled(page_with_stopped_clock):
    page = page_with_stopped_clock
    page.mouse.move(*point_at(page, "#use .nsewdrag", across=0.5, down=0.9))
    page.mouse.down()
    page.mouse.move(*point_at(page, "#use .nsewdrag", across=0.9, down=0.9), steps=3)
    page.mouse.up()
    early_tick = page.locator("#calls .xtick", has_text="2 s")
    early_tick.wait_for(state="detached")
    assert page.input_value("#link") == "0"
    page.mouse.move(*point_at(page, "#counts .nsewdrag"))
    for count in 1, 2:
        page.clock.run_for(1000)
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
    early_tick.wait_for()


def test_names_stay_text(browser, tmp_path):
    names = ["</script><img src=x>", "<a href='//x'>b</a>", "%{y}&amp;$title<!--", "\x1b\u202e"]
    log = log_of(*(call(names[0], name) for name in names[1:]))
    log.calls[0].id = "<b>id</b>"
    overbooked = schedule_from(log, [0, 10**9, 10**9])
    with visit(browser, page_of(tmp_path, overbooked, title=names[0]), color_scheme="dark") as page:
        drawn(page)
        assert page.inner_text("h1") == names[0]
        assert names[0] in page.inner_text("[role=alert]")
        shown = [*names[:3], "\\x1b\\u202e"]
        assert sorted(page.locator("option").all_inner_texts()) == sorted(f"hub - {name}" for name in shown)
        assert any(names[2] in tick for tick in page.locator("#use .ytick").all_text_contents())
        hovered = hover_text(page, "#calls", ".nsewdrag", across=0.25, down=0.8)
        assert f"call <b>id</b>: {names[0]} → {names[1]}" in hovered
        assert names[2] in hover_text(page, "#use", ".nsewdrag", down=0.6)
        assert page.locator("body img, svg a, b").count() == 0


def test_a_large_schedule_is_cut_and_says_so(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("callsched_testbed.report.charts.MOST_BOXES", 900)
    network = Star(UNIT, duplex=True)
    log = Log(list(poisson(network, Mix(nodes=160), 2000, load=0.3)), network)
    with visit(browser, page_of(tmp_path, simulate(log).schedule, network)) as page:
        drawn(page)
        assert "the 300 busiest of 320" in page.inner_text("body")
        assert page.locator("option").count() == 300
        assert page.inner_text("#drawn") == ""
        page.select_option("#link", index=10)
        assert "largest of" in page.inner_text("#drawn")


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("", [], "has no calls"),
        ("1,a,b,1,0,5,4\n", [], "before its start"),
        ("1,a,b,1,0,soon,4\n", [], "line 2"),
        (ROWS, ["--out", "night.csv"], "would be overwritten"),
    ],
)
def test_bad_input_leaves_the_old_page(tmp_path, rows, options, cause):
    (tmp_path / "night.csv").write_text(HEADER + rows)
    (tmp_path / "report.html").write_text("old")
    assert cause in callsched("report", "night.csv", "--out", "report.html", *options, cwd=tmp_path, status=2).stderr
    assert (tmp_path / "report.html").read_text() == "old"


def test_the_largest_groups_are_shown_with_their_shares_and_stay_text(browser, tmp_path):
    name = "<img src=x onerror=alert(1)>%{y}"
    log = log_of(call("a", "b", duration=100, group=name), *(call("a", "b", group=f"g{n}") for n in range(100)))
    with visit(browser, page_of(tmp_path, simulate(log).schedule)) as page:
        drawn(page)
        rows = [row.split("\t") for row in page.locator("#groups tbody tr").all_inner_texts()]
        assert len(rows) == 9
        assert rows[0] == [name, "1", "1", "50.0%", "100 s", "0 s"]
        assert rows[-1][:4] == ["93 other groups", "1", "93", "46.5%"]
        assert page.evaluate("document.getElementById('shares').data[0].y") == [1] * 200 + [0] * 200
        assert f"group {name}" in hover_text(page, "#calls", ".nsewdrag", across=0.2)
        x, y = point_at(page, "#shares .nsewdrag", across=0.2)
        page.mouse.move(x, y)
        assert f"{name}: 100%" in page.locator("#shares .hoverlayer .legend").text_content()
        page.check("#by-group")
        assert len(set(page.evaluate("document.getElementById('calls').data[1].marker.color"))) == 9


def box_names(page):
    return sorted(page.locator("#calls .annotation-text", has_not_text="capacity").all_text_contents())


def ticks(page):
    return page.locator("#calls .xtick text").all_text_contents()


def night_of_the_clock_change():
    """From 00:30 in Berlin, where 02:00 becomes 03:00."""
    network = starting_at(load_network(str(CHECKOUT / "examples/day-and-night.toml")), "2024-03-30T23:30Z")
    calls = [call("office", "archive", "30M", 2 * 3600), call("office", "archive", "40M", 2 * 3600, group="research")]
    log = log_of(*calls, call("archive", "branch", "1M", 600), network=network)
    return simulate(log).schedule, network


def long_names():
    calls = (call(longest_name("a"), longest_name(str(n)), "1/2", 10**n, group=longest_name(str(n))) for n in range(7))
    log = log_of(*calls)
    for each in log.calls:
        each.id = longest_name(each.id)
    return simulate(log).schedule, STAR


def measure(page, least_share):
    assert layout_faults(page) == []
    for chart in "calls", "use", "counts", "shares":
        assert page.locator(f"#{chart} .nsewdrag").bounding_box()["width"] > least_share * page.viewport_size["width"]
    assert "call" in hover_text(page, "#calls", ".nsewdrag", across=0.4, down=0.35)
    assert layout_faults(page) == []


@pytest.mark.parametrize("case", [night_of_the_clock_change, long_names])
def test_the_page_fits_a_phone_and_a_desktop_and_its_charts_fill_them(browser, tmp_path, case):
    with visit(browser, page_of(tmp_path, *case(), title=longest_name("title")), **PHONE) as page:
        drawn(page)
        measure(page, 0.75)
        page.set_viewport_size(DESKTOP)
        page.locator("#shares .ytitle").wait_for()
        measure(page, 0.6)


def test_a_log_with_dates_gets_the_clock_of_the_networks_zone(browser, tmp_path):
    with visit(browser, page_of(tmp_path, *night_of_the_clock_change())) as page:
        drawn(page)
        assert "Sun 2024-03-31 00:30:00 Europe/Berlin; clock times are in that zone" in page.inner_text("header")
        assert ticks(page) == [
            "00:30Sun 31 Mar",
            "01:00",
            "01:30",
            "03:00",
            "03:30",
            "04:00",
            "04:30",
            "05:00",
            "05:30",
        ]
        assert "starts at Sun 2024-03-31 03:30:00 Europe/Berlin" in hover_text(page, "#calls", ".nsewdrag", across=0.8)
        assert "Sun 2024-03-31 04:4" in hover_text(page, "#use", ".nsewdrag", across=0.8, down=0.1)
        page.mouse.move(*point_at(page, "#counts .nsewdrag", across=0.8))
        assert "Sun 2024-03-31 04:4" in page.locator("#counts .hoverlayer .legend").text_content()


def test_a_finger_zooms_until_a_box_has_room_for_its_name_and_can_still_scroll(browser, tmp_path):
    log = log_of(call("a", "b", duration=49), call("a", "b", duration=2), call("a", "b", duration=49), call("a", "c"))
    for each, name in zip(log.calls, ["<b>early</b>", "brief", "late", "last"], strict=True):
        each.id = name
    with visit(browser, page_of(tmp_path, simulate(log).schedule), **PHONE) as page:
        drawn(page)
        assert box_names(page) == ["<b>early</b>", "late"]
        for _ in range(2):
            page.get_by_role("button", name="zoom in").tap()
        page.locator("#calls .annotation-text", has_text="brief").wait_for()
        page.touchscreen.tap(*point_at(page, "#calls .nsewdrag", across=0.2))
        assert "call <b>early</b>" in page.locator("#calls .hovertext").text_content()
        page.get_by_role("button", name="all").tap()
        page.locator("#calls .annotation-text", has_text="brief").wait_for(state="detached")
        page.touchscreen.tap(*point_at(page, "#use .nsewdrag", down=0.7))
        assert page.input_value("#link") == "2"

        x, y = point_at(page, "#calls .nsewdrag")
        before, finger = page.evaluate("scrollY"), page.context.new_cdp_session(page)
        for kind, up in ("touchStart", 0), ("touchMove", 40), ("touchMove", 80):
            finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y - up}]})
        page.wait_for_function("(before) => scrollY > before", arg=before)
