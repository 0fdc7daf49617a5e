scans:
  sr2ruo4:
    model:
      name: tight_binding
      lattice: [[1, 0], [0, 1]]
      spinful: true
      unit: meV
      atoms: [{element: Ru, orbitals: [dyz, dxz, dxy], spin_orbit: 35}]
      symmetric_hoppings:
        - {i: dxz, j: dxz, R: [1, 0], t: -88}
        - {i: dyz, j: dyz, R: [1, 0], t: -9}
        - {i: dxy, j: dxy, R: [1, 0], t: -80}
        - {i: dxy, j: dxy, R: [1, 1], t: -40}
        - {i: dxy, j: dxy, R: [2, 0], t: -5}
      strain: {exponent: 5, poisson: 0.5}
      U: 300
      J: 45
      electrons: 4
    flow: {stop: 1}
    axes:
      strain.xx: {start: 0, stop: -0.03, num: 7}
    plot: {style: pairings, width: 130}
    sheets: true
