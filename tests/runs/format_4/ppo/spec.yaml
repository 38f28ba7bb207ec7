preemptive: false
stations:
  fast: {servers: 1}
  slow: {servers: 2}
classes:
  door:
    arrival_rate: 2.2
    send_to: [x, y]
    may_reject: true
    rejection_cost: 6
  x: {station: fast, mean_service_time: 1, capacity: 9, rejection_cost: 6}
  y: {station: slow, mean_service_time: 1.8, capacity: 9, rejection_cost: 6}
