"""The figures in docs/policies.md are what its commands give."""

import json
import re

import pytest

from tests.manual.reader import Reader, blocks, commands

FIGURES = ["makespan", "mean_wait", "p99_wait", "max_wait"]
AS_JSON = {f"callsched {name}": f"callsched {name} --json" for name in ("simulate", "compare")}

GUARDING, COMPARING = commands("docs/policies.md")
GUARDED, COMPARED = blocks("docs/policies.md", "text")


@pytest.fixture
def printed_by(shell):
    return lambda block: map(json.loads, re.findall(r"(?ms)^\{.*?^\}", Reader(shell, AS_JSON).run(block)))


def figures_of(summary):
    return [f"{summary[figure]:,.1f}" for figure in FIGURES]


def by_policy(part):
    """Policies with the same figures share a row."""
    rows = [re.split(r" {2,}", row.strip()) for row in part.splitlines()]
    return {policy: figures for policies, *figures in rows for policy in policies.split(", ")}


def test_the_figures_of_max_wait(printed_by):
    assert [row.split()[1:] for row in GUARDED.splitlines()[1:]] == list(map(figures_of, printed_by(GUARDING)))


def test_the_figures_of_the_policies(printed_by):
    _heading, *generated, _facebook = re.split(r"(?m)^\S.*\n", COMPARED)
    assert list(map(by_policy, generated)) == [
        {policy: figures_of(summary) for policy, summary in comparison.items()} for comparison in printed_by(COMPARING)
    ]
