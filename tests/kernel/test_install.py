"""The package, installed away from the checkout. Its dependencies are borrowed, to stay offline."""

import shutil
import sys

import pytest

from tests.engine_files import write_engine
from tests.support import ROOT, needs, run

PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")


def from_wheel(source, scratch):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", scratch, source)
    return f"{next(scratch.glob('routed-*.whl'))}[lab]"


def from_git(source, scratch):
    needs("git")
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in ("init", "add .", "commit -m all"):
        run(*git, *command.split())
    return f"routed[lab] @ git+file://localhost{source}"


@pytest.mark.parametrize("requirement", [from_wheel, from_git])
def test_the_installed_package_runs_the_demo(requirement, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "routed", source / "routed", symlinks=True)
    shutil.copytree(ROOT / "deploy", source / "deploy")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run(*PIP, "install", *OFFLINE, "--target", target, requirement(source, tmp_path))
    shutil.rmtree(source)

    elsewhere = {"cwd": tmp_path, "env": {"PYTHONPATH": str(target)}}
    found = run(sys.executable, "-c", "import routed; print(routed.__file__)", **elsewhere).stdout
    assert found.startswith(str(target))
    careless = write_engine(tmp_path, "return super().moves(state, neighbors, True)")
    proved = run(target / "bin/routed", "prove", careless, check=False, **elsewhere)
    assert proved.returncode == 1 and "Packets loop" in proved.stdout
    lab = target / "bin/routed", "lab"
    assert "No loop" in run(*lab, "demo", "ring/4", "--report=demo.html", **elsewhere).stdout
    run(*lab, "export", "ring/4", **elsewhere)
    assert "RoutedPartition" in (tmp_path / "routed-lab/prometheus/alerts.yml").read_text()
