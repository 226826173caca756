"""Pass, warn or fail for a run: fixed limits, and Westgard's rules on a Levey-Jennings baseline."""

import json
import math
import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from mzwatch.errors import suggest
from mzwatch_daemon.ledger import views
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_daemon.profiles import Limit

VERDICTS = ("pass", "warn", "fail")
_RECENT_RUNS = 20
"""Enough for the longest rule, and for the runs that finished out of turn."""


@dataclass
class Finding:
    verdict: str = "pass"
    reason: str = ""
    lines: dict[str, float] = field(default_factory=dict)
    """The limits that it was held against, for the trend's plot."""

    def worsen(self, verdict: str, reason: str) -> None:
        if VERDICTS.index(verdict) > VERDICTS.index(self.verdict):
            self.verdict, self.reason = verdict, reason


def westgard(z: Sequence[float]) -> tuple[str, str]:
    """The verdict on the last of a series of deviations from the baseline, in standard deviations."""

    def one_sided(count: int, beyond: float) -> bool:
        last = z[-count:]
        return len(last) == count and (min(last) > beyond or max(last) < -beyond)

    if one_sided(1, 3):
        return "fail", "1-3s: over 3 SD from the baseline"
    if one_sided(2, 2):
        return "fail", "2-2s: two runs in a row over 2 SD to one side"
    if len(z) > 1 and min(z[-2:]) < -2 and max(z[-2:]) > 2:
        return "fail", "R-4s: two runs in a row over 2 SD to opposite sides"
    if one_sided(4, 1):
        return "fail", "4-1s: four runs in a row over 1 SD to one side"
    if one_sided(10, 0):
        return "fail", "10x: ten runs in a row to one side of the mean"
    return ("warn", "1-2s: over 2 SD from the baseline") if one_sided(1, 2) else ("pass", "")


def judge(limit: Limit, values: Sequence[float], baseline: Sequence[float] = ()) -> Finding:
    """The last of `values`, which are the runs since the baseline. A baseline that is too short judges nothing."""
    value = values[-1]
    finding = Finding(lines=limit.model_dump(include={"min", "max", "warn_min", "warn_max"}, exclude_none=True))
    for name, bound in finding.lines.items():
        below = name.endswith("min")
        if value < bound if below else value > bound:
            finding.worsen("warn" if name.startswith("warn") else "fail", f"{'below' if below else 'above'} {bound:g}")
    mean, sd = limit.mean, limit.sd
    if limit.baseline_runs and len(baseline) == limit.baseline_runs:
        mean, sd = statistics.fmean(baseline), statistics.stdev(baseline)
    if mean is not None and sd is not None:
        finding.lines |= {"mean": mean, "sd": sd}
        z = [
            0 if math.isclose(v, mean) else (v - mean) / sd if sd else math.copysign(math.inf, v - mean) for v in values
        ]
        finding.worsen(*westgard(z))
    return finding


def judge_from(ledger: Ledger, job: Job, limits: Mapping[str, Limit]) -> None:
    """Judge a new result, and again the few that were acquired after it but finished before it."""
    trend = partial(views.trend, ledger, job.instrument, job.analysis, _RECENT_RUNS, lasting=True)
    earlier = trend(before=(job.acquired, job.id))
    own = views.TrendPoint(job.id, job.label, job.acquired, "", views.details(ledger, job.id).metrics, {})
    points = [*earlier, own, *trend(since=(job.acquired, job.id + 1), earliest=True)]
    baselines = {metric: _baseline(ledger, job, metric, limit) for metric, limit in limits.items()}
    for at in range(len(earlier), len(points)):
        findings = {name: _finding(points[: at + 1], name, limit, baselines[name]) for name, limit in limits.items()}
        _record(ledger, job, points[at], findings)


def _number(value: Any) -> bool:
    return isinstance(value, int | float)


def _baseline(ledger: Ledger, job: Job, metric: str, limit: Limit) -> list[views.TrendPoint]:
    if not limit.baseline_runs:
        return []
    since = time.mktime(limit.baseline_from.timetuple()) if limit.baseline_from else -math.inf
    most = min(limit.baseline_runs, 10**9)
    while True:
        points = views.trend(ledger, job.instrument, job.analysis, most, since=(since, 0), earliest=True, lasting=True)
        valued = [point for point in points if _number(point.metrics.get(metric))]
        if len(valued) >= limit.baseline_runs or len(points) < most:
            return valued[: limit.baseline_runs]
        most *= 4


def _finding(points: list[views.TrendPoint], metric: str, limit: Limit, baseline: list[views.TrendPoint]) -> Finding:
    metrics = points[-1].metrics
    if metric not in metrics:
        return Finding("warn", f"the analysis gave no such metric. {suggest(metric, metrics)}")
    if not _number(metrics[metric]):
        return Finding("fail", "it has no value")
    end = (baseline[-1].acquired, baseline[-1].job_id) if baseline else (-math.inf, 0)
    later = [p.metrics[metric] for p in points if (p.acquired, p.job_id) > end and _number(p.metrics.get(metric))]
    return judge(limit, later, [p.metrics[metric] for p in baseline]) if later else judge(limit, [metrics[metric]])


def _record(ledger: Ledger, job: Job, point: views.TrendPoint, findings: dict[str, Finding]) -> None:
    verdict = max((finding.verdict for finding in findings.values()), key=VERDICTS.index)
    stored = json.dumps({name: asdict(finding) for name, finding in findings.items()})
    ledger.execute("UPDATE details SET findings = ? WHERE job_id = ?", stored, point.job_id)
    if verdict == point.verdict:
        return
    ledger.update_job(point.job_id, verdict=verdict)
    incident = _incident(ledger, point.job_id)
    if verdict != "fail":
        ledger.close_alert(incident)
        return
    breaches = "; ".join(
        f"{name}{f' = {point.metrics[name]:.4g}' if _number(point.metrics[name]) else ''} ({finding.reason})"
        for name, finding in findings.items()
        if finding.verdict == "fail"
    )
    ledger.raise_alert(incident, job.instrument, "breach", f"{point.label} is out of limits: {breaches}")


def _incident(ledger: Ledger, job_id: int) -> str:
    """A run's breach is one incident however often it is reprocessed. That of its earlier content is over."""
    job = ledger.job(job_id)
    assert job
    versions = ledger.jobs("WHERE input = ? AND instrument = ? ORDER BY id", job.input, job.instrument)
    versions = [other for other in versions if other.analysis == job.analysis and other.state == "done"]
    for other in versions:
        if other.fingerprint != job.fingerprint and not job.pooled:
            ledger.close_alert(f"breach:{other.id}")
    return f"breach:{next(other.id for other in versions if other.fingerprint == job.fingerprint)}"
