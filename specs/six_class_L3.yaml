name: extended six-class, 3 stations
description: Jobs that arrive as c1 pass down the line twice, and those that arrive as c3 once.
preemptive: true
stations: [s1, s2, s3]
classes:
  c1: {station: s1, arrival_rate: 9/140, service_rate: 1/8}
  c2: {station: s1, service_rate: 1/2}
  c3: {station: s1, arrival_rate: 9/140, service_rate: 1/4}
  c4: {station: s2, service_rate: 1/6}
  c5: {station: s2, service_rate: 1/7}
  c6: {station: s2, service_rate: 1}
  c7: {station: s3, service_rate: 1/8}
  c8: {station: s3, service_rate: 1/2}
  c9: {station: s3, service_rate: 1/4}
routing:
  c1: {c4: 1}
  c2: {c5: 1}
  c3: {c6: 1}
  c4: {c7: 1}
  c5: {c8: 1}
  c6: {c9: 1}
  c7: {c2: 1}
