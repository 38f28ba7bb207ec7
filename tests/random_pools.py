"""Random networks in which dispatchers send jobs to pools, or turn them away."""

import numpy as np

import qnet


def dispatching_network(seed):
    """Two or three pools of 8 to 40 servers, at a load of 0.8 to 1.2. Some have a second step."""
    rng = np.random.default_rng([seed, 26])
    pools = [f"pool{s}" for s in range(rng.integers(2, 4))]
    stations = {name: {"servers": int(rng.integers(8, 41))} for name in pools}
    classes, routing, doors = {}, {}, [f"door{d}" for d in range(rng.integers(1, 3))]
    for door in doors:
        size = len(pools) if door == doors[0] else 2
        time, cost = rng.uniform(0.5, 2), round(rng.uniform(0.5, 3), 2)
        own = {f"{door}_{pool}": pool for pool in sorted(rng.choice(pools, size, replace=False))}
        classes[door] = {
            "arrival_rate": rng.uniform(1, 3),
            "send_to": list(own),
            "may_reject": True,
            "rejection_cost": round(cost * time * rng.uniform(4, 20), 1),
        }
        for name, pool in own.items():
            mean = round(time * rng.uniform(0.7, 1.6), 2)
            classes[name] = {"station": str(pool), "mean_service_time": mean, "holding_cost": cost}
        if rng.random() < 0.35:
            classes[f"{door}_check"] = {
                "station": str(rng.choice(pools)),
                "mean_service_time": round(time * rng.uniform(0.2, 0.6), 2),
                "holding_cost": cost,
            }
            routing |= {name: {f"{door}_check": round(rng.uniform(0.3, 0.7), 2)} for name in own}
    spec = {"stations": stations, "classes": classes, "preemptive": bool(rng.random() < 0.25)}
    spec |= {"routing": routing} if routing else {}
    scale = rng.uniform(0.8, 1.2) / qnet.check(spec).load
    for door in doors:
        classes[door]["arrival_rate"] = round(classes[door]["arrival_rate"] * scale, 3)
    return spec
