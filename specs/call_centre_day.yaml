name: a call centre's day
description: >-
  Three types of call, from a half-hourly forecast, and two groups of agents. The technicians' shifts
  are fixed, and the front desk is for "qnet staff" to size. The figures are invented, but of a
  plausible size. Costs are in dollars.
time_unit: minute
period: 24 h
preemptive: false
stations:
  front_desk: {servers: 25}
  technicians: {servers: [0, 0, 14, 16, 12, 0]} # shifts of four hours
classes:
  billing:
    arrival_rate: [
      0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, # closed until 08:00
      166/h, 216/h, 264/h, 294/h, 300/h, 280/h, 246/h, 212/h, # 08:00
      186/h, 174/h, 176/h, 182/h, 192/h, 198/h, 196/h, 190/h, # 12:00
      176/h, 160/h, 140/h, 122/h, 104/h, 90/h, 80/h, 72/h, # 16:00
      0, 0, 0, 0, 0, 0, 0, 0, # closed from 20:00
    ]
    mean_service_time: {front_desk: 4 min, technicians: 5 min}
    service_distribution: {type: lognormal, cv: 1}
    target_wait: 60 s
    abandonment_rate: 1/5 min
    abandonment_cost: 6
    holding_cost: 0.1
  sales:
    arrival_rate: [
      0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, # closed until 08:00
      34/h, 42/h, 50/h, 62/h, 72/h, 84/h, 92/h, 96/h, # 08:00
      96/h, 92/h, 86/h, 80/h, 76/h, 76/h, 82/h, 94/h, # 12:00
      108/h, 122/h, 130/h, 128/h, 118/h, 100/h, 80/h, 62/h, # 16:00
      0, 0, 0, 0, 0, 0, 0, 0, # closed from 20:00
    ]
    mean_service_time: {front_desk: 6 min}
    service_distribution: {type: lognormal, cv: 0.8}
    target_wait: 20 s
    abandonment_rate: 1/2 min
    abandonment_cost: 30
    holding_cost: 0.1
  support:
    arrival_rate: [
      0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, # closed until 08:00
      64/h, 76/h, 88/h, 100/h, 110/h, 118/h, 120/h, 118/h, # 08:00
      116/h, 110/h, 106/h, 104/h, 102/h, 102/h, 102/h, 102/h, # 12:00
      100/h, 96/h, 88/h, 80/h, 72/h, 62/h, 54/h, 48/h, # 16:00
      0, 0, 0, 0, 0, 0, 0, 0, # closed from 20:00
    ]
    mean_service_time: {technicians: 8 min, front_desk: 13 min}
    service_distribution: {type: lognormal, cv: 1.2}
    target_wait: 60 s
    abandonment_rate: 1/8 min
    abandonment_cost: 12
    holding_cost: 0.1
