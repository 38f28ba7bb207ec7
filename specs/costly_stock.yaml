name: line with costly downstream stock
description: >-
  A part gains value at each step, and the last machine is the slowest. It pays to hold parts back as
  raw stock while that machine has enough to do. The figures are invented, but of a plausible size.
time_unit: hour
preemptive: true
idling: true
stations: [press, lathe, grinder]
classes:
  blank: {station: press, arrival_rate: 4, service_rate: 8, holding_cost: 1}
  pressed: {station: lathe, service_rate: 7, holding_cost: 3}
  turned: {station: grinder, service_rate: 5, holding_cost: 6}
routing:
  blank: {pressed: 1}
  pressed: {turned: 1}
