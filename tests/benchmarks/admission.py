"""Train on random networks with junctions, admission and pools, and hold each run to `compare`.

    python tests/benchmarks/admission.py 0 20

A network passes if its critic never diverged, and if the saved policy costs no more than the best
rule beyond both intervals, on a sample that neither command chose by.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from random_pools import dispatching_network

import qnet


def main(first, last):
    failures = 0
    for seed in range(first, last):
        spec = qnet.load(dispatching_network(seed))
        with tempfile.TemporaryDirectory() as folder:
            trained = qnet.train(spec, Path(folder, "run"))
            saved = qnet.evaluate(trained.run, seed=1)
        name, options = trained.best_rule, trained.best_rule_options
        if not trained.full_search:
            best = next(row for row in qnet.compare(spec).policies if row.kind == "rule")
            name, options = best.policy.name, best.options
        rule = qnet.baseline(name, spec, seed=1, **options)
        excess = saved.average_cost - rule.average_cost - saved.half_width - rule.half_width
        failures += (failed := excess > 0 or trained.setbacks > 0)
        print(
            f"{seed}: {spec.network.n_classes} classes, load {spec.plan.load:.2f}, "
            f"{trained.seconds:.0f} s, {trained.learner} {saved.average_cost:.4g} ± "
            f"{saved.half_width:.2g}, {name} {rule.average_cost:.4g} ± {rule.half_width:.2g}, "
            f"saving {1 - saved.average_cost / rule.average_cost:.1%}, "
            f"{trained.setbacks} setbacks{', FAILED' * failed}",
            flush=True,
        )
    print(f"{failures} of {last - first} failed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
