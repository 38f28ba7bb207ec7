name: an emergency department with cubicles and wards
description: >-
  An invented hospital. A patient has a cubicle from the first doctor until going home, or until a
  bed on a ward is free. The visit should end within four hours of the arrival.
time_unit: minute
period: 24 h
preemptive: false
stations:
  triage_nurse: {servers: 2}
  doctors: {servers: [3, 3, 5, 6, 6, 5]}
  tests: {servers: unlimited}
  medical_ward: {servers: 84}
  surgical_ward: {servers: 36}
resources:
  cubicles: {units: 20, from: [cat2, cat3, cat4], until: [medical, surgical]}
x-consult: &consult {station: doctors, service_distribution: {type: lognormal, cv: 0.7}}
x-stay: &stay {target_wait: 1 h, service_distribution: {type: lognormal, cv: 1.1}}
classes:
  triage:
    station: triage_nurse
    arrival_rate: [4/h, 3/h, 10/h, 11/h, 11/h, 8/h]
    mean_service_time: 6
    target_wait: 15 min
    target_lead_time: 4 h
    lead_time_ends: [medical, surgical]
  cat2: {<<: *consult, mean_service_time: 40, target_wait: 10 min}
  cat3: {<<: *consult, mean_service_time: 28, target_wait: 30 min}
  cat4: {<<: *consult, mean_service_time: 18, target_wait: 1 h}
  diagnostics: {station: tests, mean_service_time: 70, service_distribution: {type: lognormal, cv: 0.5}}
  review: {station: doctors, mean_service_time: 10, target_wait: 1 h}
  medical: {<<: *stay, station: medical_ward, mean_service_time: 4 d}
  surgical: {<<: *stay, station: surgical_ward, mean_service_time: 3.5 d}
routing:
  triage: {cat2: 15%, cat3: 40%, cat4: 45%}
  cat2: {diagnostics: 1}
  cat3: {diagnostics: 70%}
  cat4: {diagnostics: 15%}
  diagnostics: {review: 1}
  review: {medical: 20%, surgical: 9%}
