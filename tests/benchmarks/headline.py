"""Default training on the paper's networks. Run it on an otherwise idle machine.

Each policy is measured again on a fresh seed, or exactly where that is possible. Memory is the
largest sum over the processes, sampled every two seconds, so shared libraries count in each.
"""

from ledger import OPTIMUM_HEADINGS, Ledger, markdown, spec, written
from matplotlib.figure import Figure
from paper_figures import REGIMES, SIX_CLASS, SIZES

# Worked out from the gaps in Baek, "LLMs Can Design Near-Optimal OR Algorithms" (arXiv 2608.27296).
BEST_PUBLISHED = 13.86, 21.27, 29.37, 36.82, 42.93, 55.07


def draw(entries):
    figure, classes = Figure(figsize=(6.4, 3.6), layout="constrained"), [3 * size for size in SIZES]
    axes = figure.subplots()
    axes.plot(classes, SIX_CLASS["ppo"], "^:", color="#777777", label="Dai and Gluzman")
    axes.plot(classes, BEST_PUBLISHED, "s--", color="#E69F00", label="best published")
    axes.plot(classes, [entry["cost"] for entry in entries], "o-", color="#0072B2", label="qnet")
    axes.set(xlabel="classes", ylabel="average cost (lower is better)", xticks=classes)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(ledger.folder / "headline.png", dpi=100)


def add_row(job, size, seed, *options):
    ledger.do(job, ledger.train_timed, job, spec(f"six_class_L{size}"), "--seed", seed, *options)
    ledger.do(f"{job}-fresh", ledger.evaluate, job, seed=100 + seed, precision=0.004)
    if (fresh := ledger[f"{job}-fresh"]) and (run := ledger[job]):
        effort = f"{run['seconds']:.0f}", f"{run['bytes'] / 1e9:.1f}"
        rows.append([3 * size, " ".join(map(str, (seed, *options))), written(fresh), *effort])


ledger, rows = Ledger(__doc__, "headline"), []
for size in SIZES:
    for seed in range(3 if size in (2, 7) else 1):
        add_row(f"L{size}-seed{seed}", size, seed)
for seed in range(3):
    add_row(f"L7-minute-seed{seed}", 7, seed, "--minutes", 1)
add_row("L7-half-hour", 7, 0, "--minutes", 30)
for size in SIZES:
    ledger.do(f"L{size}-rule", ledger.best_rule, spec(f"six_class_L{size}"), precision=0.005)
    if rule := ledger[f"L{size}-rule"]:
        rows.append([3 * size, rule["rule"], written(rule), "", ""])
print(markdown(["classes", "seed, or best rule", "cost", "seconds", "GB"], rows))
if all(first := [ledger[f"L{size}-seed0-fresh"] for size in SIZES]):
    draw(first)
names = [*(f"crisscross_{regime}" for regime in REGIMES), "nmodel"]
small = [ledger.against_the_optimum(name, spec(name)) for name in names]
print(markdown(OPTIMUM_HEADINGS, [row for row, _ in filter(None, small)]))
