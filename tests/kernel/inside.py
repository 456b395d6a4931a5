"""Looking into a lab's routers with the tools that a user would take."""

import json
import socket
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support import ROUTED, run, until

METRICS = "--metrics=127.0.0.1:9464"
NO_CAPABILITIES = ("setpriv", "--bounding-set=-all,+setfcap", "--inh-caps=-all")


def inside(lab, router, *command, **options):
    with lab.fabric.hosts[router].namespace.entered():
        return run(*command, **options)


def routed_in(lab, router, *arguments, **options):
    return inside(lab, router, *ROUTED, *arguments, **options)


def ip(lab, router, words):
    output = inside(lab, router, "ip", "-j", *words.split()).stdout
    return json.loads(output) if output.strip() else None


def kernel_routes(lab, router, version=4):
    """The interfaces of each preferred route of the daemon, according to iproute2."""
    routes = sorted(ip(lab, router, f"-{version} route show proto 201"), key=lambda r: -r["metric"])
    return {
        route["dst"]: sorted(hop["dev"] for hop in route.get("nexthops", [route]))
        for route in routes
        if route.get("type") != "unreachable"
    }


def socket_in(lab, router, family=socket.AF_INET, kind=socket.SOCK_DGRAM, protocol=0):
    with lab.fabric.hosts[router].namespace.entered():
        return socket.socket(family, kind, protocol)


def scrape(lab, router):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    namespace = lab.fabric.hosts[router].namespace
    with namespace.entered(), direct.open("http://127.0.0.1:9464/metrics", timeout=30) as response:
        return response.read().decode()


def metric(lab, router, name, **labels):
    (value,) = (
        sample.value
        for family in text_string_to_metric_families(scrape(lab, router))
        for sample in family.samples
        if sample.name == name and sample.labels == labels
    )
    return value


def status(lab, router):
    return lab.show(router, "status")[0]


def await_log(lab, router, text):
    try:
        until(lambda: text in lab.logs[router].read())
    except AssertionError:
        raise AssertionError(f"{text!r} is not in:\n{lab.logs[router].read()}") from None
