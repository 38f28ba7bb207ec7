name: a cluster with unlike servers
description: >-
  A load balancer sends each query or render at once to one of three pools, where it stays, or turns
  it away. The GPUs are far quicker at renders, and only a little at queries. The figures are
  invented, but of a plausible size. Costs are in cents.
time_unit: second
preemptive: false
stations:
  gpus: {servers: 2}
  new_cpus: {servers: 3}
  old_cpus: {servers: 4}
classes:
  query:
    arrival_rate: 5
    send_to: [query_on_gpu, query_on_new, query_on_old]
    may_reject: true
    rejection_cost: 20
  render:
    arrival_rate: 1.1
    send_to: [render_on_gpu, render_on_new]
    may_reject: true
    rejection_cost: 25
  query_on_gpu: {station: gpus, mean_service_time: 0.5, holding_cost: 3}
  query_on_new: {station: new_cpus, mean_service_time: 0.8, holding_cost: 3}
  query_on_old: {station: old_cpus, mean_service_time: 2, holding_cost: 3}
  render_on_gpu: {station: gpus, mean_service_time: 1.6}
  render_on_new: {station: new_cpus, mean_service_time: 6}
