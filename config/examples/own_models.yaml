# Models beyond the paper's three. docs/models.md explains the keys.
#   frgcore bands config/examples/own_models.yaml
#   snakemake --cores all --configfile config/examples/own_models.yaml
scans:
  triangular_exchange:
    model:
      name: triangular
      mu: van_hove
      U: 4.0
      parameters: {J1: 0.0}
      interactions: [{type: exchange, shell: 1, J: J1}]
    axes: {J1: [0.0, 0.5]}

  t2g_hund:
    model: {name: t2g, t_prime: 0.3, U: 4.0, filling: 0.667}
    axes: {J: [0.2, 0.8]}

  bilayer:
    model: {name: bilayer, U: 4.0, filling: 0.46}
    axes: {t_perp: [0.5, 2.0]}

  two_orbital_bilayer:
    model:
      name: tight_binding
      lattice: [[1, 0], [0, 1]]
      atoms:
        - {element: Ni, positions: [[0, 0, 0.5], [0, 0, -0.5]], orbitals: [dx2-y2, dz2], names: [x, z]}
      symmetric_hoppings:
        - {i: x_1, j: x_1, t: 0.4}
        - {i: x_1, j: x_1, R: [1, 0], t: -0.5}
        - {i: z_1, j: z_1, R: [1, 0], t: -0.1}
        - {i: x_1, j: z_1, R: [1, 0], t: 0.24}
        - {i: z_1, j: z_2, t: -t_perp}
      U: 3.0
      J: 0.3
      electrons: 3
    axes: {t_perp: [0.4, 0.6]}
