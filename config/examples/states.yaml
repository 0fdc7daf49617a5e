# One small flow for each name of docs/orders.md, which shows their pictures. The meshes are coarse, and some
# interactions are chosen to bring out a rare order: these are examples of names, not results on a material.
scans:
  neel:
    model: {name: emery, U: 5, U_p: 1, charge_transfer: 2.5, t_prime: 0.4, electrons: 5}
    method: {name: tufrg, mesh: [8, 8], bond_length: 0.6}
  stripe:
    model: {name: hubbard, U: 3, mu: 0, interactions: [{type: exchange, shell: 2, J: 2}]}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.5}
  three_sublattices:
    model: {name: triangular, U: 4, filling: 0.5, interactions: [{type: exchange, shell: 1, J: 1.5}]}
    method: {name: tufrg, mesh: [6, 6], bond_length: 1.01}
  spiral:
    model:
      name: hubbard
      U: 3
      mu: 0
      interactions: [{type: exchange, shell: 1, J: 2}, {type: exchange, shell: 3, J: 1.6}]
    method: {name: tufrg, mesh: [6, 6], bond_length: 2.01}
    analysis: {methods: [gap, mean_field]}
  ferromagnet:
    model: {name: hubbard, U: 3, t_prime: -0.48, mu: van_hove}
    method: {name: tufrg, mesh: [8, 8], bond_length: 2.01}
  ferrimagnet:
    model: {name: lieb, U: 2, mu: 0}
    method: {name: tufrg, mesh: [6, 6], bond_length: 0.6}
  altermagnet:
    model: {name: lieb, U: 3, t_prime: 0.5, edge_energy: 1, mu: 1}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.01}
  double_q:
    model: {name: hubbard, U: 3, mu: 0, interactions: [{type: exchange, shell: 2, J: 2}]}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.5}
    analysis: {methods: [gap, mean_field]}
  triple_q:
    model: {name: graphene, U: 3, mu: 1}
    method: {name: tufrg, mesh: [6, 6], bond_length: 0, channels: C}
    analysis: {methods: [gap, mean_field]}

  s_plus_plus:
    model: {name: bilayer, U: -2.5, t_perp: 2, filling: 0.45}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.01}
  s_plus_minus:
    model: {name: bilayer, U: 3, t_perp: 2, filling: 0.45, interactions: [{type: exchange, i: 0, j: 1, J: 1}]}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.01}
  nodal_s:
    model: {name: hubbard, U: 0.5, t_prime: 1, mu: 1.0, interactions: [{type: exchange, shell: 1, J: 1.5}]}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.01}
  d_x2_y2:
    model: {name: hubbard, U: 3, t_prime: -0.25, mu: van_hove}
    method: {name: tufrg, mesh: [12, 12], bond_length: 2.01}
  d_xy:
    model: {name: hubbard, mu: -1.2, interactions: [{type: exchange, shell: 2, J: 2}]}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.5}
  chiral_d:
    model: {name: triangular, U: 3, mu: 1.3, interactions: [{type: exchange, shell: 1, J: 1.2}]}
    method: {name: tufrg, mesh: [12, 12], bond_length: 1.01}
    analysis: {methods: [gap, mean_field]}
  chiral_p:
    model: {name: hubbard, U: 2, V: -1, mu: -2, interactions: [{type: exchange, shell: 1, J: -2}]}
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.01}
  helical:
    model: {name: rashba, U: 2, V: -1, alpha: 0.3, mu: -2, interactions: [{type: exchange, shell: 1, J: -3}]}
    method: {name: tufrg, mesh: [6, 6], bond_length: 1.01}
  f_wave:
    model: {name: triangular, U: 4, mu: 2.2}
    method: {name: tufrg, mesh: auto, bond_length: 1.8}
  pair_density_wave:  # a Zeeman field parts the Fermi points of the two spins
    model:
      name: tight_binding
      lattice: [[1]]
      spinful: true
      hoppings: [{shell: 1, t: -1}, {shell: 0, spin: z, t: 0.2}]
      U: -2
      mu: -1
    method: {name: tufrg, mesh: auto, bond_length: 0}

  charge_bond_order:
    model: {name: kagome, U: 6, V: 2, mu: van_hove}
    method: {name: tufrg, mesh: [6, 6], bond_length: 1.01}
    analysis: {methods: [gap, mean_field]}
  loop_current:
    model:
      name: hubbard
      V: 0.6
      mu: 0
      interactions: [{type: density, shell: 2, V: 0.55}, {type: exchange, shell: 1, J: 0.15}]
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.5}
  pomeranchuk:
    model:
      name: hubbard
      U: 2.5
      V: 1.3
      t_prime: -0.42
      mu: van_hove
      interactions: [{type: density, shell: 2, V: 0.58}, {type: exchange, shell: 1, J: 0.2}]
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.5}
  orbital_order:
    model: {name: t2g, U: 3, J: -0.2, t_delta: 0.5, crystal_field: -8, mu: 0}
    method: {name: tufrg, mesh: [6, 6], bond_length: 0}
  spin_bond_order:
    model:
      name: hubbard
      U: 0.4
      V: 0.6
      mu: 0
      interactions: [{type: density, shell: 2, V: 0.5}, {type: exchange, shell: 1, J: -0.3}]
    method: {name: tufrg, mesh: [8, 8], bond_length: 1.5}
