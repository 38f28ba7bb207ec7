version: 1
stations:
  mill:
    - {serve: gear, if: ['"milled gear" <= 2', down(polisher) == 0]}
    - {serve: shaft, if: [set_up(shaft), gear + "milled gear" < 9]}
    - {rest: true, if: [free(polisher) == 0, time >= 22:10]}
    - {serve: gear, if: [waiting(gear) > 2 * shaft - 1]}
    - serve: shaft
junctions:
  door:
    - {send: gear, if: [gear <= 3]}
    - {send: shaft, if: [shaft < 6]}
    - refuse: true
