import signal

import pytest

from tests.support.browser import DESKTOP, PHONE, chromium, layout_faults, longest_name, visit
from tests.support.live import PATIENCE

expect = pytest.importorskip("playwright.sync_api", reason="Playwright is missing: pip install playwright").expect
expect.set_options(timeout=1000 * PATIENCE)

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def url_of(controller):
    controller.wait_until_up()
    return controller.wait_for_log('"event": "dashboard"')["url"]


def test_a_call_appears_waits_is_admitted_and_leaves_with_no_reload(browser, serve, client):
    url = url_of(serve("--http", 0))
    with visit(browser, url) as page:
        expect(page.locator("#waiting .note")).to_have_text("none")
        page.evaluate("window.untouched = true")
        client.setup("a", "first", MARKUP, 0.95)
        client.setup("c", MARKUP + "\u202e", MARKUP, 0.25, group=MARKUP)
        expect(page.locator("#waiting table")).to_contain_text(f"hub - {MARKUP} lacks 0.2, held by a/first (0.95)")
        expect(page.locator("#tree .link.high")).to_have_count(2)
        expect(page.locator("#tree .halo")).to_have_count(1)
        client.teardown("a", "first")
        expect(page.locator("#active table")).to_contain_text(MARKUP + "\\u{202e}")
        expect(page.locator("#tree .link.low")).to_have_count(2)
        expect(page.locator("#waiting tr")).to_have_count(0)
        expect(page.locator("#groups td")).to_have_text([MARKUP, "1", "1", "0", "0.25", "100%", ""])
        client.teardown("c", MARKUP + "\u202e", outcome=MARKUP)
        expect(page.locator("#active tr")).to_have_count(0)
        expect(page.locator("#ended td:first-child")).to_have_text([MARKUP + "\\u{202e}", "first"])
        expect(page.locator("#ended td:last-child")).to_have_text([MARKUP, "\N{EN DASH}"])
        assert page.evaluate("window.untouched")
        assert page.locator("img").count() == 0


def test_any_controller_shows_the_whole_tree_and_marks_a_partial_view(browser, serve, client, chain):
    other = serve("--network", chain, "--roots", "s,u", wait=False)
    url = url_of(serve("--network", chain, "--roots", "q", "--http", 0))
    other.wait_until_up()
    client.request("v", [{"type": "setup", "id": str(number), "dst": "p", "bandwidth": 1} for number in range(81)])
    with visit(browser, url, color_scheme="dark", width=400) as page:
        expect(page.locator("#tree .link.high")).to_have_count(6)
        expect(page.locator("#waiting .note")).to_have_text("the first 50 of 80")
        assert page.evaluate("document.documentElement.scrollWidth") == 400
        other.kill()
        expect(page.locator("#warnings")).to_contain_text("partial view: no controller serves the root 's', 'u'")
        expect(page.locator("#tree .link.unknown")).to_have_count(4)


def test_150_nodes_are_all_drawn_inside_the_picture(browser, serve, tmp_path):
    links = [("core", f"rack-{n}") for n in range(9)] + [(f"rack-{n % 9}", f"host-{n}") for n in range(140)]
    (tmp_path / "wide.toml").write_text("".join(f'[[links]]\na = "{a}"\nb = "{b}"\n' for a, b in links))
    url = url_of(serve("--network", "wide.toml", "--duplex", "--http", 0))
    with visit(browser, url) as page:
        expect(page.locator("#tree .link.idle")).to_have_count(2 * 149)
        expect(page.locator("#tree text")).to_have_count(150)
        box = page.locator("#tree").evaluate(
            "svg => (({ x, y, width, height }) => [x, y, width, height])(svg.getBBox())"
        )
        assert min(box[:2]) >= 0
        assert max(box[0] + box[2], box[1] + box[3]) <= 720
        page.set_viewport_size({"width": PHONE["width"], "height": PHONE["height"]})
        expect(page.locator("#tree text", has_text="host")).to_have_count(0)
        assert layout_faults(page) == []


def test_what_is_guaranteed_and_what_is_lent_are_shown_apart(browser, serve, client):
    url = url_of(serve("--http", 0, "--network", "star:100M", "--loan-time", 60))
    client.request("a", {"type": "setup", "id": "backup", "dst": "b", "bandwidth": "10M", "ceiling": "80%"})
    client.request("a", {"type": "borrow", "id": "backup", "serial": 1})
    with visit(browser, url) as page:
        expect(page.locator("#active td")).to_contain_text(["backup", "10M", "80M", "80M"])
        expect(page.locator("#links tr").nth(1).locator("td")).to_contain_text(["10M of 100M", "70M"])
        expect(page.locator("#links .lent")).to_have_count(2)
        assert 'callsched_link_lent{a="hub",b="a"} 7e+07' in page.request.get(f"{url}metrics").text()


def test_the_picture_and_the_metrics_follow_a_change_of_network(browser, serve, client, tmp_path):
    def describe(office, site):
        links = f'{{ a = "office", b = "core", {office} }}, {{ a = "core", b = "{site}", capacity = 4 }}'
        (tmp_path / "net.toml").write_text(f"links = [{links}]")

    describe("capacity = 1, reverse_capacity = 2", "old-site")
    controller = serve("--network", "net.toml", "--http", 0)
    url = url_of(controller)
    client.setup("office", "upload", "core", 1)
    with visit(browser, url) as page:
        expect(page.locator("#links td:first-child")).to_have_text(
            ["office → core", "core → office", "core \N{EN DASH} old-site"]
        )
        expect(page.locator("#tree .link")).to_have_count(3)
        assert "old-site" in page.request.get(f"{url}metrics").text()
        describe("capacity = 0, reverse_capacity = 0", "new-site")
        controller.process.send_signal(signal.SIGHUP)
        expect(page.locator("#tree")).to_contain_text("new-site")
        expect(page.locator("#tree")).not_to_contain_text("old-site")
        expect(page.locator("#tree .link.draining")).to_have_count(1)
        expect(page.locator("#tree .link.closed")).to_have_count(1)
        expect(page.locator("#links .remark")).to_have_text(["draining; closed all week", "closed all week"])
        expect(page.locator("#warnings")).to_contain_text("the link office -> core is closed all week")
        figures = page.request.get(f"{url}metrics").text()
        assert "old-site" not in figures
        assert "callsched_links_draining 1" in figures


@pytest.mark.parametrize("name", [str, longest_name], ids=["short names", "long names"])
def test_the_page_fits_a_phone_and_a_desktop_and_a_phone_opens_on_why_a_call_waits(
    browser, serve, client, tmp_path, name
):
    core, site, office, lab, annex = map(name, ["core", "site", "office", "lab", "annex"])
    links = [
        (core, site, 'capacity = "200M"\nreverse_capacity = "40M"'),
        (site, office, 'capacity = "1G"'),
        (core, lab, 'capacity = "1G"'),
        (lab, annex, 'capacity = "1G"\ntimetable = [{ from = "00:00", to = "24:00", capacity = 0 }]'),
    ]
    tables = "".join(f'[[links]]\na = "{a}"\nb = "{b}"\n{terms}\n' for a, b, terms in links)
    (tmp_path / "net.toml").write_text(f'timezone = "Europe/Berlin"\n{tables}')
    url = url_of(serve("--network", "net.toml", "--http", 0))
    client.setup(office, name("done"), lab, "1M")
    client.teardown(office, name("done"), outcome=name("exit status 23")[-100:])
    client.setup(lab, name("backup"), office, "150M", ceiling="200M", group=name("research"))
    client.request(lab, [{"type": "setup", "id": name(str(n)), "dst": office, "bandwidth": "90M"} for n in range(8)])
    for screen in PHONE, DESKTOP:
        with visit(browser, url, **screen) as page:
            expect(page.locator("#waiting tr")).to_have_count(1 + 8)
            expect(page.locator("#ended tr")).to_have_count(1 + 1)
            assert layout_faults(page) == []
            reason = page.locator("#waiting td", has_text="lacks")
            expect(reason.first).to_be_visible()
            if screen is PHONE:
                expect(reason.first).to_be_in_viewport(ratio=1)
                expect(reason.last).to_be_hidden()
                page.get_by_role("button", name="show 3 more").tap()
            expect(reason.last).to_be_visible()
            if name is longest_name:
                assert core not in reason.first.inner_text()
                reason.first.locator(".shortened").first.click()
                assert core in reason.first.inner_text()
                assert layout_faults(page) == []
