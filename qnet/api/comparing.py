"""Rank the rules, any saved runs, and the optimum where it is cheap.

The rows run in pairs. Two are tied when the interval of their difference holds 0, and the interval
of a saving is that of the paired difference too.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from qnet.api.entrants import Entrants, read_entrants
from qnet.api.evaluation import Evaluation, assess, evaluation_on, unheeded
from qnet.api.lineup import Lineup, precision_beside
from qnet.api.specs import SpecLike, free_losses, load_to_run
from qnet.deadline import Deadline, seconds_left
from qnet.errors import DeadlockError, InputError, NotConvergedError, QnetError, UnstableError
from qnet.estimate import Estimate
from qnet.exact.solve import estimated_seconds, solve
from qnet.measure.measure import Measurement
from qnet.measure.pairs import Sampled
from qnet.measure.targets import ranking_margin
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, prefixed, silent
from qnet.rule_files.reader import RuleFile
from qnet.runs.folder import Run, software_versions, stored_warnings
from qnet.spec.reader import Spec
from qnet.tune.baselines import default_rules, tuned_rule
from qnet.tune.coinciding import behaviour
from qnet.tune.search import Search
from qnet.warning import CodedWarning, Warned, Warnings, unused_option

_RARE_EVENTS = 10**6
_CHEAP_SECONDS = 30.0  # estimated, for the optimum
_SOLVING_MINUTES = 3.0  # in case that estimate is far out


@dataclass(frozen=True)
class Standing:
    """A row of a comparison. Unless `status` is "ok" it has no figures, and `note` says why."""

    name: str
    kind: Literal["rule", "run", "rule file", "function", "optimal"]
    status: Literal["ok", "unstable", "deadlock", "unmeasured"] = "ok"
    rank: int | None = None
    average_cost: float | None = None
    half_width: float | None = None  # of a cost that was not sampled: its estimated error
    saving: float | None = None  # a share of the best rule's cost; negative if this is dearer
    saving_half_width: float | None = None
    tied_with: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)  # those that repeat a tuned rule
    note: str | None = None
    measurement: Measurement | None = field(default=None, repr=False)
    policy: Policy | None = field(default=None, repr=False, compare=False)
    run: Run | None = field(default=None, repr=False, compare=False)
    same_as: str | None = None  # the rule that decides alike here, and whose figures these are
    description: tuple[str, ...] = ()  # a tuned rule, in words
    fallback_share: Estimate | None = None  # of the time; None for a policy with no fallback
    service_level: Estimate | None = None  # the lowest of the classes with a target wait
    service_level_class: str | None = None  # the class that has it
    target_margin: Estimate | None = None  # as in the measurement
    targets_met: bool | None = None
    worst_share: Estimate | None = None  # in time, of the classes with any target
    stand_in: str | None = None  # what a run was trained or solved on, if not its spec itself
    rule_file: RuleFile | None = field(default=None, repr=False, compare=False)

    @property
    def unseen(self) -> bool:
        """No cost arose in the simulation, so `half_width` is an upper limit."""
        return self.average_cost == 0 and bool(self.half_width)


@dataclass(frozen=True)
class Comparison(Warned):
    """`policies` starts with the optimum, if known, and ends with the rows that have no cost."""

    name: str
    policies: tuple[Standing, ...]
    best_rule: str | None
    optimal: float | None
    seed: int
    seconds: float
    settings: dict[str, Any]  # the options that were given
    versions: dict[str, str]
    warnings: Warnings
    spec: Spec = field(repr=False, compare=False)
    inputs: tuple[Path, ...] = field(default=(), repr=False, compare=False)  # files that were read


def compare(
    spec: SpecLike,
    policies: Entrants = (),
    *,
    rules: Iterable[str] | str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Comparison:
    """`policies` are runs, rule files, scoring functions and rules. A mapping names them.

    Rules that are named there, or in `rules`, replace the usual ones. Options are as for
    `evaluate`, but the tuning and all rows share `minutes`.
    """
    started = time.monotonic()
    spec = load_to_run(spec, finite=bool(options.get("horizon")))
    how = evaluation_on(spec.network, options)
    if how.method == "exact" and not spec.network.targets.in_counts:
        raise InputError("--method exact follows no jobs, so it cannot rank by targets; drop it")
    guests, chosen = read_entrants(spec, policies, rules)
    rows = [
        Standing(
            name,
            kind,
            policy=policy,
            run=run,
            stand_in=stand_in_of(run),
            rule_file=file,
            description=_words(policy),
        )
        for name, kind, policy, run, file, _ in guests
    ]
    given = {
        key: value for key, value in (options | {"rules": chosen}).items() if value is not None
    }
    is_priced = not free_losses(spec)  # or else the cheapest may just lose the most jobs
    with Deadline.of_command(how.minutes), open_workers(how.workers, how.ray) as workers:
        search = Search(spec.network, how.seed, workers, progress, how.minutes, horizon=how.horizon)
        rows += _rules(chosen, search)
        with Deadline(how.seconds):
            rows = _measure_all(spec, rows, how, "precision" in given, workers, progress)
        optimum, remarks = _optimum(spec, how, workers, progress) if is_priced else ([], ())
    ranked = rank(_named_apart(optimum + rows), is_priced, spec.network.targets.ranks_by)
    best = _best_rule(ranked) if is_priced else None
    remarks += _unheeded(given, ranked) + search.shortfall()
    if missing := [row.name for row in ranked if (row.kind, row.status) == ("rule", "unmeasured")]:
        cause = f"the best rule may be one that could not be measured ({', '.join(missing)})"
        remarks += (CodedWarning("rule_unmeasured", cause, "its row says why"),)
    return Comparison(
        name=spec.network.name,
        policies=ranked,
        best_rule=best.name if best else None,
        optimal=optimum[0].average_cost if optimum else None,
        seed=how.seed,
        seconds=time.monotonic() - started,
        settings=given,
        versions=software_versions(),
        warnings=spec.warnings + remarks + _warnings(spec, ranked),
        spec=spec,
        inputs=(*filter(None, [spec.path]), *(path for guest in guests for path in guest.inputs)),
    )


def _rules(names: Iterable[str] | None, search: Search) -> list[Standing]:
    rows = []
    rules = (
        default_rules(search) if names is None else {n: tuned_rule(n, search, {}) for n in names}
    )
    for name, policy in rules.items():
        rows.append(
            Standing(
                name, "rule", options=policy.options, policy=policy, description=_words(policy)
            )
        )
    return rows


def _words(policy: Policy) -> tuple[str, ...]:
    return tuple(policy.details.get("description", ()))


def _measure_all(
    spec: Spec,
    entrants: Sequence[Standing],
    how: Evaluation,
    is_strict: bool,
    workers: Workers,
    progress: Progress,
) -> list[Standing]:
    """Each gets an equal share of the time that is left. If none has a cost, that is an error.

    Rules that coincide are measured once, under the first name that the method can take. Unless
    the precision `is_strict`, it is looser for those that are far dearer than the cheapest.
    """
    policies = [row.policy for row in entrants if row.policy]
    kinds = [behaviour(spec.network, policy) for policy in policies]
    known: dict[Hashable, int] = {}
    rare: list[int] = []
    rows, failures, lineup = list(entrants), list[QnetError](), Lineup(spec, how, workers)

    def attempt(i: int, waiting: int, step: Callable[[], Measurement]) -> bool:
        """False: the method cannot take it."""
        try:
            with Deadline.of_share(1 / waiting):
                rows[i] = _with_figures(rows[i], step(), how)
        except (UnstableError, NotConvergedError, InputError) as error:
            rows[i] = _failed(entrants[i], error)
            failures.append(error)
            rare.extend([i] * ("rare_class" in error.details))
            return not isinstance(error, InputError)
        return True

    distinct = dict(zip(kinds, policies, strict=True))
    rough = dict(zip(distinct, lineup.rough_costs([*distinct.values()]), strict=True))
    cheapest, copies = min(rough.values()), {}
    order = sorted(range(len(rows)), key=lambda i: rough[kinds[i]])
    for done, i in enumerate(order):
        own = how if policies[i].randomised else replace(how, decisions=None)
        if not is_strict and rough[kinds[i]] < math.inf:
            own = replace(
                own,
                precision=precision_beside(spec.network, own.precision, cheapest, rough[kinds[i]]),
            )
        report = prefixed(f"{done + 1} of {len(rows)}, {rows[i].name}", progress)
        waiting = len({kinds[k] for k in order[done:]} - known.keys())
        waiting = min(waiting, 3) if lineup.anchors and not done else waiting  # it is the anchor
        step = partial(lineup.assess, policies[i], report, own)
        if len(distinct) == 1:
            step = partial(assess, spec, policies[i], own, workers, report)
        if kinds[i] in known:
            copies[i] = known[kinds[i]]
        elif attempt(i, waiting, step):
            known[kinds[i]] = i
    for done, i in enumerate(known.values()):
        if result := rows[i].measurement:
            attempt(i, len(known) - done, partial(lineup.levelled, result))
    if all(rows[i].status != "ok" for i in known.values()):
        raise failures[-1]
    lowest = min(_figures(rows[i])[0] for i in known.values() if rows[i].status == "ok")
    for i in rare:  # such a cost may be known too roughly, and yet to be the lowest
        given = replace(how, events=_RARE_EVENTS, decisions=None)
        with suppress(UnstableError, NotConvergedError):
            result = assess(spec, policies[i], given, workers, progress, tentative=True)
            if result.average_cost + result.half_width < lowest:
                rows[i] = _with_figures(entrants[i], result, how)
    return [_copied(rows[copies[i]], row) if i in copies else row for i, row in enumerate(rows)]


def _copied(original: Standing, row: Standing) -> Standing:
    """The figures of one rule, under the name of another that decides alike."""
    assert original.policy is not None and row.policy is not None
    result = original.measurement
    if result:
        shared = [text for text in result.warnings if text not in original.policy.warnings]
        details = {k: v for k, v in result.details.items() if k not in original.policy.details}
        result = replace(
            result,
            policy=row.name,
            options=row.options,
            warnings=(*shared, *row.policy.warnings),
            details=details | row.policy.details,
        )
    own = {key: getattr(row, key) for key in ("name", "options", "policy", "description")}
    return replace(original, **own, measurement=result, same_as=original.name)


def _with_figures(row: Standing, result: Measurement, how: Evaluation) -> Standing:
    error = result.half_width
    if result.method == "exact":
        error = _exact_error(result.cost_to_compare.size, result.details["truncation_error"], how)
    kept = {key: getattr(result, key) for key in ("fallback_share", "target_margin", "targets_met")}
    row = replace(row, measurement=result, worst_share=result.worst_share, **kept)
    levels = {name: of.service_level for name, of in result.classes.items() if of.service_level}
    if levels:
        lowest = min(levels, key=lambda name: levels[name].value)
        row = replace(row, service_level=levels[lowest], service_level_class=lowest)
    return replace(row, average_cost=result.average_cost, half_width=error)


def _exact_error(cost: float, estimated: float, how: Evaluation) -> float:
    return max(estimated, how.tolerance * abs(cost))


def _failed(row: Standing, error: QnetError) -> Standing:
    if not isinstance(error, UnstableError):
        return replace(row, status="unmeasured", note=str(error))
    if isinstance(error, DeadlockError):
        return replace(row, status="deadlock", note=error.details["waits"])
    growing = ", ".join(error.details.get("growing_classes", ())) or "the network"
    return replace(row, status="unstable", note=f"the jobs in {growing} grow without bound")


def _optimum(
    spec: Spec, how: Evaluation, workers: Workers, progress: Progress
) -> tuple[list[Standing], Warnings]:
    """Its row, if it is cheap enough, and any warnings."""
    # It is that of a Markov chain in the long run, with costs on its counts.
    if how.horizon or spec.network.timed_keys or not spec.network.targets.in_counts:
        return [], ()
    if estimated_seconds(spec.network) > min(_CHEAP_SECONDS, seconds_left() / 2):
        return [], ()
    report = prefixed("optimum", progress)
    minutes = _SOLVING_MINUTES
    try:
        solution = solve(
            spec.network,
            tolerance=how.tolerance,
            threads=how.workers,
            minutes=minutes,
            progress=report,
        )
    except (NotConvergedError, InputError):
        return [], (
            CodedWarning(
                "no_optimum",
                "the optimum is left out, since it was not found quickly; try qnet solve-dp",
            ),
        )
    exactly = Evaluation(
        method="exact", tolerance=how.tolerance, workers=how.workers, minutes=minutes
    )
    try:
        by_class = assess(spec, solution.policy, exactly, workers, report)
    except (UnstableError, NotConvergedError, InputError):
        by_class = None  # the optimal cost does not rest on it
    cost, error = solution.average_cost, solution.truncation_error + solution.upper - solution.lower
    row = Standing("optimal", "optimal", measurement=by_class, policy=solution.policy)
    row = replace(row, average_cost=cost, half_width=_exact_error(cost, error, how))
    return [row], solution.warnings


def _named_apart(rows: Sequence[Standing]) -> list[Standing]:
    """Where its name is taken, a run goes by its path and a function gets a number."""
    taken, named = {row.name for row in rows if row.kind in ("rule", "optimal")}, []
    for number, row in enumerate(rows, 1):
        if row.kind not in ("rule", "optimal") and row.name in taken:
            by_path = row.run is not None and row.name == row.run.name
            name = f"./{row.run.path}" if row.run and by_path else f"{row.name} ({number})"
            row = replace(row, name=name)
        taken.add(row.name)
        named.append(row)
    return named


def rank(rows: Sequence[Standing], savings: bool = True, by: str = "cost") -> tuple[Standing, ...]:
    """Add ranks, ties and any savings. The optimum leads: a sample can beat it only by chance.

    A cost that was never seen takes the place of its upper limit.
    """
    costed = [row for row in rows if row.status == "ok"]
    margin = partial(ranking_margin, by)

    def merit(row: Standing) -> tuple[bool, bool, float]:
        own = margin(row)
        return (
            row.kind != "optimal",
            bool(own),
            -own.value if own else _figures(row)[0] or _figures(row)[1],
        )

    def tied(one: Standing, other: Standing) -> bool:
        if (own := margin(one)) and (theirs := margin(other)):
            return abs(own.value - theirs.value) <= own.half_width + theirs.half_width
        return not (own or margin(other)) and _tied(one, other)

    costed.sort(key=merit)
    best = _best_rule(costed) if savings else None
    ranked = []
    for place, row in enumerate(costed, 1):
        ties = tuple(other.name for other in costed if other is not row and tied(row, other))
        saving, half_width = _saving(row, best)
        ranked.append(
            replace(row, rank=place, tied_with=ties, saving=saving, saving_half_width=half_width)
        )
    return (*ranked, *(row for row in rows if row.status != "ok"))


def _best_rule(ranked: Sequence[Standing]) -> Standing | None:
    return next((row for row in ranked if row.kind == "rule" and row.status == "ok"), None)


def _figures(row: Standing) -> tuple[float, float]:
    assert row.average_cost is not None and row.half_width is not None
    return row.average_cost, row.half_width


def _sampled(row: Standing) -> Sampled:
    sampled = row.measurement and row.measurement.sampled
    earned = row.measurement.costs.earned if row.measurement else 0.0
    return sampled or Sampled.unpaired(*_figures(row), earned)


def _tied(one: Standing, other: Standing) -> bool:
    return _sampled(one).ties(_sampled(other))


def _saving(row: Standing, best: Standing | None) -> tuple[float | None, float | None]:
    saving = best and _sampled(row).saving_on(_sampled(best))
    if not (best and saving) or (row.unseen and _tied(row, best)):
        return None, None
    return (0.0, 0.0) if best.name in (row.name, row.same_as) else (saving.value, saving.half_width)


def _unheeded(given: dict[str, Any], rows: Sequence[Standing]) -> Warnings:
    solved = any(row.kind == "optimal" for row in rows)  # to the tolerance, whatever the method
    warnings = unheeded(given | ({"tolerance": None} if solved else {}))
    if "decisions" in given and not any(row.policy and row.policy.randomised for row in rows):
        warnings += (unused_option("--decisions", "without a randomised policy"),)
    return warnings


def _warnings(spec: Spec, rows: Sequence[Standing]) -> Warnings:
    """Each once, with the names of all the rows that it concerns."""
    concerned: dict[CodedWarning, list[str]] = {}
    for row in rows:
        own = row.measurement.warnings if row.measurement else ()
        own += row.policy.warnings if row.policy else ()
        recorded = [text for text in _recorded_warnings(row.run) if text not in own]
        for warning in dict.fromkeys(
            [*own, *(text.prefixed("when it was saved, ") for text in recorded)]
        ):
            if warning not in spec.warnings:
                concerned.setdefault(warning, []).append(row.name)
    return tuple(warning.prefixed(f"{', '.join(names)}: ") for warning, names in concerned.items())


def stand_in_of(run: Run | None) -> str | None:
    text = (
        run.record.get("stand_in") if run and run.record.get("learner") in (None, "ppo") else None
    )
    return text if isinstance(text, str) and text else None


def _recorded_warnings(run: Run | None) -> list[CodedWarning]:
    """Those that `train` or `solve-dp` gave at its end, but for those about its spec."""
    own = stored_warnings(run.result) if run else ()
    return [text for text in own if run and text not in run.spec.warnings]
