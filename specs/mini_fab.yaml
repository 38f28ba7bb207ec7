name: the five-machine, six-step mini-fab
description: >-
  Intel's test case of a wafer fab, with one product. Each lot visits a batch furnace, an implanter
  that breaks down and a lithography tool with changeovers, each twice. The cost is the lots in the
  fab. The guide to this example gives the source of the figures, and what was left out.
time_unit: minute
preemptive: false
idling: true
stations:
  furnaces: {servers: 2}
  implanters:
    servers: 2
    mean_time_to_failure: 50 h
    mean_time_to_repair: 7 h
    repair_distribution: {type: uniform, cv: 0.0825} # 6 to 8 hours
  lithography: {servers: 1}
x-fixed: &fixed {service_distribution: deterministic}
x-changeover: &changeover {mean_setup_time: 10, setup_distribution: deterministic}
classes: # times include loading and unloading
  step1: {<<: *fixed, station: furnaces, mean_service_time: 285, batch_size: 3, arrival_rate: 84/week}
  step2: {<<: *fixed, station: implanters, mean_service_time: 60}
  step3: {<<: [*fixed, *changeover], station: lithography, mean_service_time: 75}
  step4: {<<: *fixed, station: implanters, mean_service_time: 80}
  step5: {<<: *fixed, station: furnaces, mean_service_time: 315, batch_size: 3}
  step6: {<<: [*fixed, *changeover], station: lithography, mean_service_time: 30}
routing:
  step1: {step2: 1}
  step2: {step3: 1}
  step3: {step4: 1}
  step4: {step5: 1}
  step5: {step6: 1}
