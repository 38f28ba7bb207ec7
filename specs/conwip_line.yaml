name: a line with buffers, an operator and CONWIP
description: >-
  An invented line of four machines that never runs out of blanks. One operator runs the saw and the
  test bench. A part needs a card to enter, and earns its margin as it leaves.
time_unit: hour
preemptive: false
idling: true
stations:
  saw: {}
  mill: {buffer: 2, mean_time_to_failure: 20, mean_time_to_repair: 1}
  drill: {buffer: 1}
  bench: {buffer: 2}
resources:
  operator: {units: 1, from: [cut, test], through: [cut, test]}
  cards: {units: 8, from: [cut]}
products:
  part:
    arrival_rate: unlimited
    holding_cost: 3
    reward: 10
    route:
      - {name: cut, station: saw, mean_service_time: 5 min}
      - {name: milling, station: mill, mean_service_time: 10 min}
      - {name: drilling, station: drill, mean_service_time: 9 min}
      - {name: test, station: bench, mean_service_time: 4 min}
