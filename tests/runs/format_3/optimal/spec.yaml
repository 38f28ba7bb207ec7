name: two shifts
period: 20
preemptive: false
idling: true
stations:
  desk: {servers: [1, 1, 0]}
classes:
  a: {station: desk, arrival_rate: [0.9, 0.3], service_rate: 1, capacity: 3, rejection_cost: 9, service_distribution: {type: erlang, phases: 3}}
  b: {station: desk, arrival_rate: 0.3, service_rate: 2, capacity: 2, rejection_cost: 9, waiting_cost: 2}
