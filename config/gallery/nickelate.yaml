# La3Ni2O7 under pressure: the bilayer model of Luo et al., arXiv:2305.15564.
scans:
  nickelate:
    model:
      name: tight_binding
      lattice: [[1, 0], [0, 1]]
      atoms:
        - {element: Ni, positions: [[0, 0, 0.5], [0, 0, -0.5]], orbitals: [dx2-y2, dz2], names: [x, z]}
      symmetric_hoppings:
        - {i: x_1, j: x_1, t: 0.776}
        - {i: z_1, j: z_1, t: 0.409}
        - {i: x_1, j: x_1, R: [1, 0], t: -0.483}
        - {i: z_1, j: z_1, R: [1, 0], t: -0.110}
        - {i: x_1, j: z_1, R: [1, 0], t: 0.239}
        - {i: x_1, j: x_1, R: [1, 1], t: 0.069}
        - {i: z_1, j: z_1, R: [1, 1], t: -0.017}
        - {i: x_1, j: x_2, t: 0.005}
        - {i: z_1, j: z_2, t: -0.635}
        - {i: x_1, j: z_2, R: [1, 0], t: -0.034}
      unit: eV
      U: 3.0
      J: 0.3
      mu: 0.0
    sheets: true
