"""`[[service]]` in the configuration."""

import pytest

from routed.daemon.configuration.file import ConfigSource
from routed.errors import UserError

GOOD = {"prefix": '"10.77.0.1"', "check": '"HTTP://[::1]/up?deep=1"'}


def read(tmp_path, *sections):
    lines = ("[[service]]\n" + "".join(f"{k} = {v}\n" for k, v in s.items()) for s in sections)
    (path := tmp_path / "routed.toml").write_text("".join(lines))
    return ConfigSource(path, {"patterns": ("eth*",)}).read().services


def test_a_section_is_read_with_its_defaults(tmp_path):
    (service,) = read(tmp_path, GOOD | {"interval": '"2 s"', "Fall": 5})
    assert (service.interval, service.fall, service.rise, service.metric) == (2, 5, 2, 0)
    assert (service.check.host, service.check.port) == ("::1", 80)
    assert service.check.request.startswith(b"GET /up?deep=1 HTTP/1.1\r\nHost: [::1]\r\n")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("prefix", '"10.77.0.1/24"', "host bits"),
        ("check", '"127.0.0.1:80"', "not a tcp:// or http:// URL"),
        ("check", '"https://127.0.0.1"', "not a tcp:// or http:// URL"),
        ("check", '"tcp://127.0.0.1"', "needs a port"),
        ("check", '"tcp://127.0.0.1:99999"', "out of range"),
        ("check", '"http://127.0.0.1/a\\r\\nb"', "without spaces"),
        ("check", '"http://example.org"', "give an address"),
        ("check", '"tcp://10.77.0.1:80"', "other servers"),
        ("interval", '"often"', "not a duration"),
        ("timeout", 0, "out of range"),
        ("rise", 0, "from 1 to"),
        ("metrik", 1, "did you mean metric"),
    ],
)
def test_a_wrong_value_is_refused_with_its_cause(tmp_path, key, value, cause):
    with pytest.raises(UserError, match=rf"service\[1\]\.{key}: .*{cause}"):
        read(tmp_path, GOOD | {key: value})


def test_a_prefix_has_one_service(tmp_path):
    with pytest.raises(UserError, match="has a service already"):
        read(tmp_path, GOOD, GOOD)
