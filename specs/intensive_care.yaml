name: intensive care with lognormal stays
description: >-
  Emergencies come at any time, and patients from planned surgery on weekdays. Most stays are short,
  and a few last for weeks. The figures are invented, but of a plausible size. The cost is the number
  of patients who wait for a bed, with an emergency counted three times.
time_unit: day
period: 1 week
preemptive: false
stations:
  beds: {servers: [24]} # a list of one entry keeps "qnet staff" to one number for the week
classes:
  emergency:
    station: beds
    arrival_rate: 3/day
    mean_service_time: 5 days
    service_distribution: {type: lognormal, cv: 1.8}
    target_wait: 4 h
    holding_cost: 0
    waiting_cost: 3
  planned:
    station: beds
    arrival_rate: [3, 3, 3, 3, 2, 0, 0] # Monday to Sunday
    mean_service_time: 2 days
    service_distribution: {type: lognormal, cv: 1.2}
    target_wait: 12 h
    holding_cost: 0
    waiting_cost: 1
