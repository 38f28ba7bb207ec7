"""Default training on large systems, as whole commands. Run it on an otherwise idle machine."""

import sys
from pathlib import Path

from ledger import Ledger, markdown, spec, written
from unseen import FIRST_SEED, large_networks

sys.path.append(str(Path(__file__).parents[1]))
from random_networks import as_spec, six_class_line  # noqa: E402

ledger, rows, drawn = Ledger(__doc__, "large"), [], large_networks(FIRST_SEED)
lines = [(f"line-{3 * size}", as_spec(six_class_line(size))) for size in (20, 40)]
for job, system in [("bank", spec("bank")), next(drawn), next(drawn), *lines]:
    ledger.do(job, ledger.train_timed, job, system)
    batches = 16 if job.startswith("line") else 50
    ledger.do(f"{job}-fresh", ledger.evaluate, job, seed=1, precision=0.005, batches=batches)
    if run := ledger[job]:
        rule = run["best_rule"], f"{run['best_rule_cost']:.4g}"
        effort = f"{run['seconds']:.0f}", f"{run['bytes'] / 1e9:.1f}"
        rows.append([job, written(ledger[f"{job}-fresh"]), *rule, *effort])
print(markdown(["system", "learned", "best rule", "its cost", "seconds", "GB"], rows))
