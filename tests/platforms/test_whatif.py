"""`routed whatif` with a real browser and a real Dask cluster."""

import json

from distributed import LocalCluster
from selenium.webdriver import Keys

from tests.platforms.browser import open_browser, open_page
from tests.support import routed

ODD = "<b>$x</b>"


def test_the_report_colours_the_map_by_the_loads_of_the_chosen_failure(tmp_path):
    (links := tmp_path / "links").write_text(f'a b\nb c\nc a\nc "{ODD}"\n')
    (demands := tmp_path / "demands").write_text(f'a b 10\na "{ODD}" 90\n')
    report = tmp_path / "report.html"
    done = routed("whatif", links, "--demands", demands, "--one-way", "--report", report, "--json")
    events = [row["event"] for row in json.loads(done.stdout)["failures"]]

    def redness(page):
        """By each half's tooltip. The less green it has, the darker its red."""
        script = """return [...document.querySelectorAll("path")]
            .map((path) => [path.textContent, getComputedStyle(path).stroke])"""
        return {text: -int(rgb.split(",")[1]) for text, rgb in page.browser.execute_script(script)}

    with open_browser(tmp_path) as browser, open_page(browser) as page:
        browser.get(report.as_uri())
        usual = redness(page)
        assert usual["a > c: 90 Mbit/s"] > usual["a > b: 10 Mbit/s"]
        buttons = browser.find_elements("css selector", "tbody button")
        assert [button.text for button in buttons] == events

        buttons[events.index("cut c - a")].send_keys(Keys.ENTER)
        after = redness(page)
        assert after["a > b: 100 Mbit/s"] > usual["a > c: 90 Mbit/s"]
        assert "a > c: failed" in after
        buttons[events.index("power off c")].click()
        assert page.data(".cut-off", "router") == [[ODD]]
        assert page.data("g.failed", "router") == [["c"]]
        page.find("#usual").click()
        assert redness(page) == usual


def test_a_cluster_gives_the_serial_results(tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        remote = routed("whatif", "ring/4", "--json", "--cluster", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks
    assert remote.stdout == routed("whatif", "ring/4", "--json", "--jobs=1").stdout
