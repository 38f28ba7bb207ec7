stations: {pool: {servers: 2}}
classes:
  a: {station: pool, arrival_rate: 0.7, service_rate: 1, abandonment_rate: 0.1}
  b: {station: pool, arrival_rate: 0.8, service_rate: 1.2, holding_cost: 1.1}
