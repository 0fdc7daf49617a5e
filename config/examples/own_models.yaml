# Models beyond the paper's three, on coarse meshes. docs/models.md explains the keys.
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
    method: {name: tufrg, mesh: [12, 12], bond_length: 1.01}
    flow: {stop: 0.01}
    axes: {J1: [0.0, 0.5]}

  t2g_hund:
    model: {name: t2g, t_prime: 0.3, U: 4.0, filling: 0.667}
    method: {name: tufrg, mesh: [12, 12], bond_length: 0}
    flow: {stop: 0.01}
    axes: {J: [0.2, 0.8]}

  bilayer:
    model:
      name: tight_binding
      lattice: [[1, 0], [0, 1]]
      positions: [[0, 0, 0], [0, 0, 0.5]]
      parameters: {t: 1.0, t_perp: 1.0}
      hoppings:
        - {shell: 1, t: -t_perp}
        - {shell: 2, t: -t}
      U: 4.0
      filling: 0.46
    method: {name: tufrg, mesh: [12, 12], bond_length: 1.01}
    flow: {stop: 0.01}
    axes: {t_perp: [0.5, 2.0]}
