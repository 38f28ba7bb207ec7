stations: {pool: {servers: 2}}
preemptive: false
classes:
  a: {station: pool, arrival_rate: 0.7, service_rate: 1}
  b: {station: pool, arrival_rate: 0.5, service_rate: 1.5, capacity: 4, rejection_cost: 9}
routing: {a: {b: 0.2}}
