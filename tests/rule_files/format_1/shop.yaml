time_unit: hour
period: 24
preemptive: false
idling: true
stations:
  mill: {servers: 2}
  polisher: {mean_time_to_failure: 50, mean_time_to_repair: 1}
classes:
  door: {arrival_rate: 1, send_to: [gear, shaft], may_reject: true, rejection_cost: 20}
  gear: {station: mill, service_rate: 2, mean_setup_time: 0.1}
  shaft: {station: mill, arrival_rate: [0.2, 0.6], service_rate: 2, mean_setup_time: 0.1}
  milled gear: {station: polisher, service_rate: 3, capacity: 9}
routing:
  gear: {milled gear: 1}
