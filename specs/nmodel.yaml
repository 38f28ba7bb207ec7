name: N-model
description: s2 serves c2, and can help s1 with the costlier c1 at half speed.
preemptive: true
stations: [s1, s2]
classes:
  c1: {arrival_rate: 1.235, holding_cost: 3, service_rate: {s1: 1, s2: 1/2}}
  c2: {arrival_rate: 0.38, service_rate: {s2: 1}}
