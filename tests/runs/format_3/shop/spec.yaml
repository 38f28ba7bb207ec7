stations:
  mill: {mean_time_to_failure: 20, mean_time_to_repair: 2}
preemptive: false
classes:
  door: {arrival_rate: 0.8, send_to: [a, b], may_reject: true, rejection_cost: 3}
  a: {station: mill, service_rate: 1, capacity: 2, batch_size: 2, mean_setup_time: 0.5, rejection_cost: 9}
  b: {station: mill, service_rate: 2, capacity: 2, holding_cost: 2, mean_setup_time: 0.5, rejection_cost: 9}
