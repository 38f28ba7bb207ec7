name: extended six-class, 5 stations
description: Jobs that arrive as c1 pass down the line twice, and those that arrive as c3 once.
preemptive: true
stations: [s1, s2, s3, s4, s5]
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
  c10: {station: s4, service_rate: 1/6}
  c11: {station: s4, service_rate: 1/7}
  c12: {station: s4, service_rate: 1}
  c13: {station: s5, service_rate: 1/8}
  c14: {station: s5, service_rate: 1/2}
  c15: {station: s5, service_rate: 1/4}
routing:
  c1: {c4: 1}
  c2: {c5: 1}
  c3: {c6: 1}
  c4: {c7: 1}
  c5: {c8: 1}
  c6: {c9: 1}
  c7: {c10: 1}
  c8: {c11: 1}
  c9: {c12: 1}
  c10: {c13: 1}
  c11: {c14: 1}
  c12: {c15: 1}
  c13: {c2: 1}
