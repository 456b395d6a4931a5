"""What the releases read, wrote and offered still holds. See the READMEs in tests/released."""

import json
import sys

import msgpack
import pytest

from routed.daemon.configuration import keys
from routed.daemon.configuration.file import ConfigSource
from routed.protocol.messages import authentication, splicing, wire
from routed.protocol.messages.announcement import AnnouncementCache
from routed.scenario import files
from tests.released import describe, release
from tests.released.compare import assert_same_results, differences, recorded
from tests.released.describe import plain
from tests.released.observe import REPORTS, RESUMED, RUNS
from tests.released.release import COMMITS, LATEST
from tests.support import ROOT, complaint, routed, run


def datagrams(commit):
    text = (release.files(commit) / "datagrams.jsonl").read_text()
    # A field has only a position on the wire, so its name in the code may change.
    return list(map(json.loads, text.replace('"patient":', '"delay_ack":').splitlines()))


every_release = pytest.mark.parametrize("commit", COMMITS)
every_variant = pytest.mark.parametrize(
    ("commit", "variant"), sorted({(c, d["variant"]) for c in COMMITS for d in datagrams(c)})
)


def unsealed(commit, variant):
    for sample in (sample for sample in datagrams(commit) if sample["variant"] == variant):
        data, source = (bytes.fromhex(sample[name]) for name in ("data", "source"))
        used = keys.read(release.files(commit) / "keys").keys[: sample["keys"]]
        body = authentication.unseal(data, source, used[-1:])
        assert not used or authentication.seal(body, source, used) == data
        yield sample, body


def begins_with(new, old):
    """Any array may have grown at its end."""
    if isinstance(old, list) and isinstance(new, list):
        return len(new) >= len(old) and all(map(begins_with, new, old))
    return type(new) is type(old) and new == old


@every_variant
def test_its_datagrams_mean_the_same_and_are_written_the_same(commit, variant):
    for sample, body in unsealed(commit, variant):
        datagram = wire.decode(body)
        assert not differences(sample["fields"], plain(datagram)), sample["sorts"]
        assert begins_with(msgpack.unpackb(wire.pack(datagram)), msgpack.unpackb(body))
        if segment := datagram.segment:
            # Both ends of a session work this out, so what the release lacks must not change it.
            assert describe.checksum(wire, segment) == sample["checksum"]


@every_variant
def test_its_announcements_mean_the_same_and_are_written_the_same(commit, variant):
    samples = (sample for sample, _ in unsealed(commit, variant))
    announcements = [a for sample in samples for a in sample.get("announcements", ())]
    assert all(any(a[name] for a in announcements) for name in ("groups", "links", "pins"))
    for old in announcements:
        read = AnnouncementCache().read(bytes.fromhex(old["body"]))
        assert not differences(old, describe.announcement(read, old))
        written = AnnouncementCache().write(
            *(read.epoch, read.serial, read.prefixes, read.groups, read.links, read.pins),
            *(read.label_links, read.ports_without_ipv6, read.has_ipv6_tree, read.group_support),
        )
        assert begins_with(wire.unpack(written.body), wire.unpack(read.body))


def test_its_splices_give_the_same_announcements():
    samples = [sample for sample in datagrams(LATEST) if "splice" in sample and not sample["keys"]]
    assert samples
    for sample in samples:
        splice, cache = (
            wire.decode(bytes.fromhex(sample["data"])).segment.splice,
            AnnouncementCache(),
        )
        base = cache.read(bytes.fromhex(sample["splice"]["base"]))
        assert base.digest == splice.base
        assert cache.read(splicing.apply(base, splice)).digest.hex() == sample["splice"]["digest"]


@every_release
def test_its_configuration_keys_and_scenarios_mean_the_same(commit):
    meanings = describe.meanings(release.files(commit), files.load, ConfigSource)
    assert not differences(recorded(commit, "meanings.json"), meanings)


@pytest.mark.parametrize(
    ("commit", "name"), [(c, n) for c in COMMITS for n in RUNS[c] if n != "lab"]
)
def test_the_simulator_gives_its_results(commit, name, tmp_path):
    csv = tmp_path / "results.csv"
    done = routed(*RUNS[commit][name], "--json", "--csv", csv, cwd=release.files(commit))
    assert_same_results(commit, name, done.stdout, csv)


@pytest.mark.parametrize("command", REPORTS)
def test_a_command_gives_its_report(command):
    printed = routed(*command.split(), cwd=release.files(LATEST)).stdout
    assert not differences(recorded(LATEST, "reports.json")[command], json.loads(printed))


def resumed(mode, file, text, *flags):
    file.write_text(text)
    done = routed(*RESUMED[mode].split(), "--resume", file, *flags, check=False)
    assert file.read_text() == text
    return done


def checkpoint(mode):
    return (release.files(LATEST) / f"resume-{mode}.jsonl").read_text()


@pytest.mark.parametrize("mode", RESUMED)
def test_its_finished_runs_are_read_and_not_repeated(mode, tmp_path):
    done = resumed(mode, tmp_path / "runs", checkpoint(mode))
    assert done.returncode == 0
    assert f"are of release {LATEST}" in done.stderr
    assert not differences(recorded(LATEST, f"resume-{mode}.json"), json.loads(done.stdout))


@pytest.mark.parametrize("mode", RESUMED)
def test_its_interrupted_command_gives_the_runs_that_it_finished_and_no_others(mode, tmp_path):
    done = resumed(mode, tmp_path / "runs", checkpoint(mode)[:-5])
    assert done.returncode == 1
    assert "ends before the last run" in done.stderr
    printed, whole = json.loads(done.stdout), recorded(LATEST, f"resume-{mode}.json")
    if mode == "campaign":
        assert printed["schedules"] == 1
    else:
        finished = 4 if mode == "message" else 7
        assert not differences(whole["results"][:finished], printed["results"])


def test_its_single_delay_and_loss_are_a_sweep_of_one(tmp_path):
    text = checkpoint("message").replace('lay":null,"--loss":null', 'lay":"5ms","--loss":0.1')
    assert resumed("message", tmp_path / "runs", text, "--delay=5ms", "--loss=10%").returncode == 0
    swept = resumed("message", tmp_path / "runs", text, "--delay=5ms", "--loss=0.1,0.2")
    assert "of a run with --loss" in complaint(swept)


def test_its_runs_are_not_taken_for_those_of_a_fault_that_it_could_not_name(tmp_path):
    text = checkpoint("message").replace('"story"', '"start"')
    done = resumed("message", tmp_path / "runs", text, "--power-off=r1")
    assert "of a run with --power-off" in complaint(done)


@every_release
def test_its_commands_and_flags_remain(commit):
    old, new = recorded(commit, "commands.json"), describe.commands()
    for name in old.keys() & new.keys():  # optional arguments may follow those that it had
        arguments = new[name]["arguments"]
        while len(arguments) > len(old[name]["arguments"]) and not arguments[-1]["required"]:
            arguments.pop()
    assert not differences(old, new)


def test_its_python_names_remain():
    # In a process of its own, as importing routed.mininet changes Mininet.
    code = "import json, tests.released.describe as d; print(json.dumps(d.python_names()))"
    names = json.loads(run(sys.executable, "-c", code, cwd=ROOT).stdout)
    for commit in COMMITS:
        assert not differences(recorded(commit, "python.json"), names)


def test_the_comparison_allows_new_fields_and_nothing_else():
    old = {"rows": [{"cost": 1, "age": 2}]}
    assert not differences(old, {"rows": [{"cost": 1, "age": 2.5, "new": 0}], "more": 0}, {"age"})
    for rows in (
        [{"cost": 2, "age": 2}],
        [{"cost": True, "age": 2}],
        [{"cost": 1, "age": "2"}],
        [{"cost": 1}],
        old["rows"] * 2,
    ):
        assert differences(old, {"rows": rows}, {"age"}), rows
