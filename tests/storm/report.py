"""Storms' results, for people."""

from collections import Counter

_VIOLATIONS_SHOWN = 10


def describe(result):
    verdict = f"violations: {len(result.violations)}" if result.violations else "no violation"
    calls = f"{result.fates.total()} calls, of which {result.borrowers} borrowed"
    lines = [f"{result.layout}, seed {result.seed}: {result.faults.total()} faults, {calls}, {verdict}"]
    lines += [f"  {violation}" for violation in result.violations[:_VIOLATIONS_SHOWN]]
    if result.logs:
        lines.append(f"  logs: {result.logs}")
    return "\n".join(lines)


def totals(results):
    faults = sum((result.faults for result in results), Counter())
    fates = sum((result.fates for result in results), Counter())
    lines = ["faults:", *_counts(faults), "calls:", *_counts(fates)]
    return "\n".join(lines)


def _counts(counter):
    return [f"{count:8}  {name}" for name, count in sorted(counter.items())]
