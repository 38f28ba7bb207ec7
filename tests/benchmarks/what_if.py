"""After a 5% rise in arrivals: training from the earlier run, beside training afresh."""

import yaml
from ledger import Ledger, markdown, spec, written

ledger = Ledger(__doc__, "what_if")


def busier(name):
    system = yaml.safe_load(spec(name).read_text(encoding="utf-8"))
    for own in system["classes"].values():
        if "arrival_rate" in own:
            own["arrival_rate"] = 1.05 * 9 / 140
    return system


def row(name):
    ledger.do(name, ledger.train_timed, name, spec(name))
    cells = [name]
    for kind, options in ("from", ("--from", ledger.folder / name)), ("afresh", ()):
        job = f"{name}-{kind}"
        ledger.do(job, ledger.train_timed, job, busier(name), *options)
        ledger.do(f"{job}-cost", ledger.evaluate, job, seed=1, precision=0.005)
        cells += [written(ledger[f"{job}-cost"]), f"{(ledger[job] or {}).get('seconds', 0):.0f}"]
    return cells


if __name__ == "__main__":
    rows = [row(f"six_class_L{size}") for size in (2, 7)]
    print(markdown(["system", "from the earlier run", "seconds", "afresh", "seconds"], rows))
