"""pyproject.toml, constraints.txt and environment.yml must tell the same story."""

import tomllib
from importlib import metadata
from itertools import chain
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
LINES = (ROOT / "constraints.txt").read_text().splitlines()
PINS = [Requirement(line) for line in LINES if not line.startswith("#")]


def applies(requirement, extra=""):
    return requirement.marker is None or requirement.marker.evaluate({"extra": extra})


VERSIONS = {pin.name: str(pin.specifier).removeprefix("==") for pin in PINS if applies(pin)}
INSTALLED = {canonicalize_name(each.name): each.version for each in metadata.distributions()}


def test_a_pin_is_one_version_and_no_address():
    assert all(pin.url is None and [s.operator for s in pin.specifier] == ["=="] for pin in PINS)


def test_every_requirement_and_all_that_it_needs_is_pinned():
    waiting = [*map(Requirement, chain(PROJECT["dependencies"], *EXTRAS.values()))]
    seen = set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        assert name in VERSIONS, f"{name} has no pin; run make pins"
        assert VERSIONS[name] in requirement.specifier, f"{requirement}; run make pins"
        for extra in {"", *requirement.extras}:
            if (name, extra) not in seen and INSTALLED.get(name) == VERSIONS[name]:
                seen.add((name, extra))
                needs = map(Requirement, metadata.requires(name) or [])
                waiting += [need for need in needs if applies(need, extra)]


def test_the_conda_environment_has_the_same_pins():
    python, _, section = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    first, *packages, last = section["pip"]
    names = sorted(Requirement(each).name for each in PROJECT["dependencies"] + EXTRAS["book"])
    version = python.removeprefix("python=")
    there = {"python_version": version, "python_full_version": f"{version}.0"}
    pins = {p.name: p.specifier for p in PINS if p.marker is None or p.marker.evaluate(there)}
    assert packages == [f"{name}{pins[name]}" for name in names]
    assert (first, last) == ("--constraint constraints.txt", "--editable .[book]")
    assert python == "python=" + PROJECT["requires-python"].removeprefix(">=")
