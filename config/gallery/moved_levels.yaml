scans:
  moved_levels:
    model:
      name: tight_binding
      lattice: [[1, 0], [0, 1]]
      positions: [[0, 0], [0, 0]]
      hoppings:
        - {shell: 1, t: -1}
        - {shell: 2, i: 0, j: 0, t: 0.2}
        - {i: 1, j: 1, t: 2.4}
      U: 3
      J: 0.15
      electrons: 1
    method: {self_energy: true}
    sheets: true
