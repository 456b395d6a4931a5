"""The live map and the reports, in headless Chromium."""

import http.client
import re
from urllib.parse import urlsplit

import networkx as nx
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from routed.cli.race.report import render
from tests.platforms.browser import address_in, open_browser, open_page
from tests.released.compare import recorded
from tests.released.release import LATEST
from tests.support import TOOLS, complaint, lab_up, routed, until

NASTY = "<img src=x onerror=alert(1)></script>"
WINDOWS = (1920, 1080), (1366, 650), (1024, 768), (830, 700), (390, 844)
CONTROLS = "#screen :is(button, select, input, h2, #legend li, #marks li, #step, #trouble, #place)"


def assert_fits_every_window(page):
    for width, height in WINDOWS:
        page.resize(width, height)
        is_phone = width < 500  # which scrolls, but only up and down
        assert not page.obscured(f"{CONTROLS}, #routes .shown td", is_phone), width
        assert not page.obscured("#notice:not(:empty)"), width
        assert page.browser.execute_script("return document.body.scrollWidth") <= width
        assert page.find("#map").rect["height"] > 180 and page.find(".scrolls").rect["height"] > 90


def open_simulation(page, folder, network, events, *flags):
    (scenario := folder / "s.toml").write_text("".join(f"[[event]]\n{e}\n" for e in events))
    routed("sim", network, "--scenario", scenario, *flags, "--report", folder / "report.html")
    page.browser.get((folder / "report.html").as_uri())


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("chromium")) as opened:
        yield opened


@pytest.fixture
def page(browser):
    with open_page(browser) as opened:
        yield opened


def test_clicks_change_a_real_lab_and_the_map_follows(page):
    """Daemons race each other, so the order of steps is left to the tests of simulated runs."""
    flags = "--web", "--web-port=0", "--hello-interval=5", "--pin", "r1", "r3"
    with lab_up("ring/5", *flags) as (_, _, lab, said):
        page.browser.get(address_in(said))
        whole = {"r2": "r1", "r3": "r2", "r4": "r5", "r5": "r1"}
        until(lambda: page.parents() == whole)
        until(lambda: page.distances() == {"r2": 1, "r3": 2, "r4": 2, "r5": 1})

        page.choose("#link", "1")
        until(lambda: page.text("#protection") == "Protected by r2 > r1 > r5 > r4 > r3.")
        assert page.bypasses("ready") == {"r2 > r1 > r5 > r4 > r3"}
        until(lambda: not page.unprotected() and not page.bypasses("active"))

        page.click('[data-router="r2"]')
        ActionChains(page.browser).double_click(page.find('[data-link="0"]')).perform()
        until(lambda: page.parents() == {"r2": "r3", "r3": "r4", "r4": "r5", "r5": "r1"})
        assert "r2 (cut)" in lab("status").stdout
        until(lambda: page.unprotected() == {1, 2, 3, 4} and not page.bypasses("active"))
        page.choose("#link", "1")
        until(lambda: "Unprotected: no other path" in page.text("#protection"))
        until(lambda: page.table().get("fd00::1/128") == ("r1", "r3", "4"))
        until(lambda: page.table().get("10.0.0.1/32") == ("r1", "r3", "4"))
        steps = "\n".join(page.replay())
        assert steps.index("r2, R_EB") < steps.index("r2, R_R")
        assert "the kernel of r2 routes 10.0.0.1/32 via r3" in steps
        page.press(Keys.HOME)
        assert page.table()["10.0.0.1/32"] == ("r1", "r1", "1")

        page.find('[data-link="3"]').send_keys(Keys.ENTER)
        until(lambda: page.routers("isolated") == {"r2", "r3", "r4"})
        until(lambda: page.trouble("unrouted") == {"r2", "r3", "r4"})
        assert page.trouble("cut-off") == {"r1", "r5"}
        page.click("#heal-all")
        until(lambda: page.parents() == whole)

        page.click('[data-router="r3"]')
        until(lambda: page.table().get("10.0.0.1/32") == ("r1", "r2", "2"))
        page.click("#corrupt")
        until(lambda: page.text("#title") == "Corrupt r3 = 0")
        until(lambda: any("r3, corrupted" in step for step in page.replay()))
        until(lambda: page.parents() == whole)

        lab("kill", "r3", "--no-wait")  # so that its neighbours recall its places
        until(lambda: page.routers("down") == page.trouble("down") == {"r3"})
        lab("start", "r3", "--no-wait")
        until(lambda: page.routers("correct") == whole.keys() and page.parents() == whole)
        page.browser.refresh()
        until(lambda: page.routers("correct") == whole.keys() and page.parents() == whole)
        page.choose("#router", "r3")

        page.choose("#subject", "pin:r1 - r3")
        until(lambda: page.parents() == {"r1": "r2", "r2": "r3"})
        lab("join", "239.1.1.1", "r2", "r5")
        page.choose("#subject", "group:239.1.1.1")
        until(lambda: page.routers("member") == {"r2", "r5"} and page.routers("on") == {"r1"})
        page.click("#toggle-daemon")
        until(lambda: page.routers("down") == {"r3"})


def test_a_stream_shows_what_is_done_to_a_link(page):
    with lab_up("line/3", "--web", "--web-port=0", "--hello-interval=5") as (_, _, lab, said):
        page.browser.get(address_in(said))
        until(lambda: page.costs() == {0: 1, 1: 1})
        lab("link", "r1", "r2", "--cost=7")
        until(lambda: page.costs() == {0: 7, 1: 1} and page.distances() == {"r2": 7, "r3": 8})

        def change_link(name, value):
            page.choose("#link", "1")
            Select(page.find("#link-property")).select_by_visible_text(name)
            page.find("#link-value").send_keys(value, Keys.ENTER)

        def figure(pattern):
            found = re.search(pattern, page.text("#stream-count").replace(",", ""))
            return float(found[1]) if found else -1

        change_link("loss", "much")
        until(lambda: "loss: 'much'" in page.text("#notice"))
        page.choose("#stream-target", "r3")
        page.click("#toggle-stream")
        until(lambda: "both are r3" in page.text("#notice"))
        page.choose("#stream-target", "r1")
        page.click("#toggle-stream")
        until(lambda: 0 <= figure(r"delay ([\d.]+) ms") < 1 and figure(r"^(\d+) of") == 0)
        assert page.data("#plot .median", "x") and not page.data("#plot .lost", "x")

        change_link("delay", "40ms")
        until(lambda: 40 <= figure(r"delay ([\d.]+) ms") < 80)
        until(lambda: page.text("#link-state") == "Cost 1, delay 40 ms")
        page.click("#toggle-link")
        until(lambda: "none arrives" in page.text("#stream-count"))
        assert figure(r"^(\d+) of") > 0 and page.data("#plot .lost", "x")
        change_link("loss", "much")
        until(lambda: page.text("#notice"))
        assert_fits_every_window(page)
        page.click("#toggle-stream")
        until(lambda: page.text("#toggle-stream") == "Start")


def test_a_tab_tells_whether_it_is_live_and_drives_only_the_lab_that_it_shows(page):
    with lab_up("line/2", "--web", "--web-port=0") as (_, _, lab, said):
        page.browser.get(address := address_in(said))
        until(lambda: page.parents() and page.text("#source").endswith(", live"))
        page.set_offline(True)
        until(lambda: "does not answer" in page.text("#alerts"))
        page.set_offline(False)
        until(lambda: not page.text("#alerts") and page.text("#source").endswith(", live"))
        lab("down")
    until(lambda: page.text("#source").endswith(", not connected"))
    assert not page.find("#heal-all").is_enabled()

    with lab_up("ring/3", "--web", f"--web-port={urlsplit(address).port}") as (_, _, lab, said):
        until(lambda: "an earlier lab's" in page.text("#alerts"))
        page.click('[data-link="0"]')
        page.browser.get(address_in(said))  # only the part after the # differs
        until(lambda: page.parents() == {"r2": "r1", "r3": "r1"})
        assert page.text("#network") == "ring/3" and "(cut)" not in lab("status").stdout


def test_a_link_without_ipv6_gives_a_second_tree(page):
    with lab_up("ring/4", "--web", "--web-port=0", "--addressing=numbered") as (_, _, lab, said):
        page.browser.get(address_in(said))
        for end in ("r1", "r2"):
            lab("exec", end, "sh", "-c", "echo 1 > /proc/sys/net/ipv6/conf/eth0/disable_ipv6")
        page.choose("#router", "r2")
        until(lambda: page.table().get("fd00::1/128") == ("r1", "r3", "3"))
        until(lambda: page.table().get("10.0.0.1/32") == ("r1", "r1", "1"))
        until(lambda: page.table().get("100.64.2.0/24") == ("r3, r4", "r3", "1"))
        page.choose("#subject", "router:r1\N{MIDDLE DOT}IPv6")
        until(lambda: page.parents() == {"r2": "r3", "r3": "r4", "r4": "r1"})
        assert page.routers("destination") == {"r1"}


def test_another_daemon_is_drawn_from_the_kernels(page, monkeypatch):
    monkeypatch.setenv("ROUTED_PEERS", str(TOOLS / "peers"))
    flags = "--web", "--web-port=0", "--daemon=bird"
    with lab_up("ring/4", *flags) as (_, _, _, said):
        page.browser.get(address_in(said))
        until(lambda: page.distances() == {"r2": 1, "r3": 2, "r4": 1})
        until(lambda: len(page.data('#branches > [data-child="r3"]', "parent")) == 2)
        page.choose("#router", "r2")
        page.click('[data-link="0"]')
        until(lambda: page.distances() == {"r2": 3, "r3": 2, "r4": 1})
        until(lambda: page.table().get("10.0.0.1/32", ())[:2] == ("r1", "r3"))
        assert not page.find("#corrupt").is_enabled()
        page.seek("the kernel of r2 has no way to 10.0.0.1/32")
        assert "r2" in page.routers("unrouted")

    # No daemon can be relied on to make a loop.
    hops = {"a": ["z"], "b": ["c"], "c": ["b"], "d": ["a", "b"], "e": ["lost"], "f": ["a", "z"]}
    script = """const routes = Object.entries(arguments[0])
            .map(([router, hops]) => [router, hops.map((hop) => [0, hop])]);
        return Object.fromEntries(placesFromRoutes(new Map(routes), "z", () => 5, {silent: []}))"""
    places = page.browser.execute_script(script, hops)
    assert {name for name, place in places.items() if place[0] == "looping"} == set("bcd")
    assert (places["e"][0], places["f"][:2]) == ("stranded", ["routed", 10])


def test_another_site_cannot_drive_the_lab():
    with lab_up("ring/3", "--web", "--web-port=0") as (_, _, lab, said):
        address = urlsplit(address_in(said))
        assert address.hostname == "127.0.0.1"

        def answer(body='{"command": "cut", "link": 0}', **headers):
            connection = http.client.HTTPConnection(address.netloc, timeout=30)
            headers = {"X-Token": address.fragment} | {
                k.replace("_", "-"): v for k, v in headers.items()
            }
            connection.request("POST", "/command", body, headers)
            status = connection.getresponse().status
            connection.close()
            return status

        assert answer(X_Token="") == answer(X_Token="guéss") == 403
        assert answer(Origin="http://example.invalid") == answer(Origin="null") == 403
        assert answer(Host=f"example.invalid:{address.port}") == 403
        for body in ("", "[]", '{"command": "down"}', '{"command": "cut", "link": -1}'):
            assert answer(body) == 400
        assert "(cut)" not in lab("status").stdout
        assert answer(Origin=f"http://{address.netloc}") == 200
        assert "(cut)" in lab("status").stdout
        second = routed("lab", "up", "--name=2", "--web", f"--web-port={address.port}", check=False)
        assert "another --web-port" in complaint(second)


@pytest.mark.parametrize(
    ("command", "engines"),
    [
        (["lab", "demo"], 1),
        (["lab", "run", "--protocol=rsp,fdcd"], 2),
        (["sim", "--protocol=all"], 4),
    ],
)
def test_a_report_opens_from_disk_and_replays(page, tmp_path, command, engines):
    (network := tmp_path / "net.txt").write_text(f'a,b\nb,c\nc,d\nd,"{NASTY}"\n"{NASTY}",a\n')
    routed(*command, network, "--report", report := tmp_path / "report.html")
    assert not re.search(r"""(src|href)=["']?(http|//)""", report.read_text())
    page.browser.get(report.as_uri())
    until(page.parents)
    assert NASTY in page.text("#names") and not page.data("img", "x")
    assert len(page.data("#timings tbody tr", "x")) == 4 * engines
    assert len(Select(page.find("#engine")).options) == engines
    assert len(page.data("#columns dt", "x")) == len(page.data("#timings th", "x")) - 1

    page.choose("#phase", "1")
    page.seek("over the bypass")
    (path,) = page.bypasses("active")
    assert sorted(path.split(" > ")) == sorted([*"abcd", NASTY]) and not page.data("img", "x")

    page.choose("#phase", "2")
    cut_off = page.routers("isolated")
    assert cut_off and any("R_I" in step for step in page.replay())
    page.press(Keys.HOME)
    assert not page.routers("isolated")
    page.click("#play")
    until(lambda: page.text("#play") == "Replay")
    assert page.routers("isolated") == cut_off


def test_a_report_has_the_costs_distances_and_tables_of_each_moment(page, tmp_path):
    links = [("a", "b", 1), ("b", "c", 2), ("c", "d", 3), ("d", "e", 4), ("e", "a", 20)]
    (tmp_path / "net.txt").write_text("".join(f"{a} {b} {cost}\n" for a, b, cost in links))
    events = 'link = ["e", "a"]\ncost = 30', 'cut = ["a", "b"]'
    open_simulation(page, tmp_path, tmp_path / "net.txt", events)
    page.choose("#subject", "router:a")
    page.choose("#router", "b")

    def assert_shortest(working):
        (graph := nx.Graph()).add_weighted_edges_from(working)
        to_a = nx.single_source_dijkstra_path_length(graph, "a")
        assert page.distances() == {name: to_a[name] for name in "bcde"}
        lengths, paths = nx.single_source_dijkstra(graph, "b")
        assert page.table() == {
            f"10.0.0.{n}/32": (to, paths[to][1] if to != "b" else "local", str(lengths[to]))
            for n, to in enumerate("abcde", 1)
        }

    assert page.costs() == {0: 1, 1: 2, 2: 3, 3: 4, 4: 30}
    page.press(Keys.HOME)
    assert page.costs()[4] == 20

    page.choose("#phase", "2")
    links[4] = ("e", "a", 30)
    assert_shortest(links[1:])
    page.press(Keys.HOME)
    assert_shortest(links)
    page.seek("b, R_EB")
    assert page.table()["10.0.0.1/32"] == ("a", "bypass to a", "1")
    assert page.bypasses("active") in ({"a > e > d > c > b"}, {"b > c > d > e > a"})
    assert page.data("#branches > .round", "child", "parent") == [["b", "a"]]
    assert "freezing at 1, via a (path went bad" in page.text("#place")
    assert "stops using the bypass" in page.replay()[-2]

    page.click('#routes [data-prefix="10.0.0.4/32"]')
    assert page.routers("destination") == {"d"}
    page.click("#show-costs")
    page.click("#show-distances")
    assert not page.costs() and not page.distances()


def test_each_step_has_the_faults_of_its_moment(page, tmp_path):
    cut, soon = 'cut = ["r1", "r2"]', '\nafter = "30ms"'
    events = cut, 'heal = ["r1", "r2"]' + soon, cut, 'power_off = "r4"' + soon
    open_simulation(page, tmp_path, "ring/6", events)

    def faults():
        return len(page.links("cut")), page.routers("down"), page.trouble("cut-off")

    offered = Select(page.find("#subject")).first_selected_option.text
    steps = re.search(r"The replay has (\d+) steps", page.text("#step"))[1]
    assert offered.endswith(f"({steps} steps)")
    page.seek(f"Step 1 of {steps},")
    assert faults() == (1, set(), set()) and not page.links("pending")
    page.seek("heal r1 - r2")
    assert faults() == (0, set(), set())
    page.press(Keys.END)
    assert not page.links("pending") and not page.unprotected()

    page.choose("#phase", "2")
    page.seek("Step 1 of")
    assert faults() == (1, set(), set())
    page.seek("power off r4")
    assert faults() == (3, {"r4"}, {"r2", "r3"})

    page.press(Keys.END)
    assert not page.links("pending")


def test_a_report_shows_who_suffers_and_explains_itself(page, tmp_path):
    corrupt = 'corrupt = "r2"\ndestination = "r4"\ndistance = 0'
    events = 'partition = ["r1", "r2"]', 'heal = "all"', corrupt
    open_simulation(page, tmp_path, "ring/6", events, "--protocol=rsp,bellman-ford", "--runs=2")
    assert page.routers("isolated") == page.trouble("cut-off") == {"r1", "r2"}
    assert "loop" not in page.text("#step")
    page.choose("#phase", "3")
    assert page.routers("destination") == {"r4"}

    page.choose("#phase", "1")
    page.choose("#engine", "bellman-ford")
    page.choose("#subject", "router:r4")
    step = re.search(r"round a loop at step (\d+)", page.text("#step"))[1]
    page.seek(f"Step {step} of")
    assert page.trouble("looping") == {"r1", "r2"} and len(page.data("#loops .loop", "x")) == 1
    page.press(Keys.ARROW_LEFT)
    assert not page.trouble("looping") and not page.data("#loops .loop", "x")

    def texts(selector):
        return {found.text for found in page.browser.find_elements("css selector", selector)}

    assert texts("#timings th") - {"Event"} == texts("#columns dt") > {"Seed", "Loops"}
    assert texts("#engines dt") == {"rsp", "bellman-ford"}
    assert "Delay" in texts("#settings dt")
    page.click("#open-help")
    assert page.find("#help").is_displayed()
    page.type(Keys.ESCAPE)
    assert not page.find("#help").is_displayed()


def test_any_window_and_the_keyboard_will_do(page, tmp_path):
    open_simulation(page, tmp_path, "sndlib/nobel-eu", ['cut = ["London", "Paris"]'])
    page.choose("#subject", "router:Zurich")
    page.choose("#router", "Paris")
    page.seek("over the bypass")
    assert_fits_every_window(page)
    box = page.find("#map").rect
    for name in page.browser.find_elements("css selector", '#names [display="inline"]'):
        assert 0 <= (at := name.rect)["x"] - box["x"] + 2 <= box["width"] - at["width"] + 4

    page.resize(1024, 768)
    page.browser.execute_script("scrollTo(0, 0); document.querySelector('.scrolls').scrollTop = 0")
    for _ in range(4):
        page.find("#zoom-in").send_keys(Keys.ENTER)
    assert not page.is_on_map("Athens")
    page.choose("#router", "Athens")
    assert page.is_on_map("Athens") and not page.obscured("#routes .shown td")
    page.resize(1100, 800)
    assert page.is_on_map("Athens") and not page.is_on_map("Paris")

    pending = next(filter(None, (page.links("pending") for _ in page.steps())))
    page.choose("#link", str(min(pending)))
    assert page.text("#protection").startswith("Pending")

    page.press(Keys.HOME)
    page.find("#router").send_keys(Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
    assert page.value("#router") == "Athens" and page.text("#step").startswith("Step 1 of")
    page.type(Keys.ARROW_DOWN)
    assert page.value("#router") == "Barcelona"
    page.type(Keys.TAB, Keys.TAB, Keys.ARROW_UP, Keys.ENTER)
    assert page.routers("destination") == {"Zagreb"}
    page.type(Keys.ARROW_UP, Keys.ENTER)
    assert page.routers("destination") == {"Warsaw"}


def test_a_race_report_tells_of_the_race_that_ran(page, tmp_path):
    outcome = recorded(LATEST, "race.json")
    (figures,) = outcome["results"].values()
    names = "routed-no-bypass", "routed-lsrp", "routed-mine"
    outcome |= {
        "results": dict.fromkeys(names, figures),
        "versions": dict.fromkeys(names, "1"),
        "notes": [f"no delay on {NASTY}"],
    }
    (report := tmp_path / "race.html").write_text(render(outcome))
    page.browser.get(report.as_uri())
    text = page.find("body").text
    assert all(part in text for part in ("bypasses turned off", "LSRP", "logarithmic", NASTY))
    assert not re.search("default settings|FRR|BIRD|babeld", text)
    page.resize(390, 844)
    assert page.browser.execute_script("return document.body.scrollWidth") <= 390
