# publication.yaml at a resolution that only tests the rules. Its numbers mean nothing.
scans:
  paper_hubbard_grid:
    model: &hubbard {name: hubbard, U: 3.0, mu: van_hove}
    method: {name: grid, mesh: [4, 4], refine: 3}
    flow: &flow {stop: 0.05}
    axes:
      t_prime: [0, -0.5]

  paper_hubbard_tufrg:
    model: *hubbard
    method: &tufrg {name: tufrg, mesh: [6, 6], refine: 3, bond_length: 0.6}
    flow: *flow
    axes:
      t_prime: [0, -0.5]

  paper_hubbard_npatch:
    model: *hubbard
    method: {name: npatch, patches: 8, mesh: [8, 8], refine: 3}
    flow: *flow
    axes:
      t_prime: [0, -0.5]

  paper_rashba:
    model: {name: rashba, t_prime: -0.15, alpha: 0.1, U: 3.0}
    method: *tufrg
    flow: *flow
    axes:
      filling: [0.47]

  paper_graphene:
    model: {name: graphene, t_prime: 0.1, U: 3.6}
    method: *tufrg
    flow: *flow
    axes:
      filling: [0.625]

overlays:
  paper_hubbard:
    scans: [paper_hubbard_grid, paper_hubbard_tufrg, paper_hubbard_npatch]
    names: {paper_hubbard_grid: grid FRG, paper_hubbard_tufrg: TUFRG, paper_hubbard_npatch: N-patch FRG}
    layout: side_by_side
  paper_hubbard_overlaid:
    scans: [paper_hubbard_tufrg, paper_hubbard_npatch]
    names: {paper_hubbard_tufrg: TUFRG, paper_hubbard_npatch: N-patch FRG}

publication:
  doped_models: {rashba: paper_rashba, graphene: paper_graphene}
  critical_u:
    method: {mesh: [4, 4], refine: 2, bond_length: 0}
    fine_meshes: [{refine: 3}]
    bond_lengths: [{bond_length: 0.58}]
    stop: 0.01
    precision: 1
  loops: {mesh: 4, refine: 3, finer: 9, scales: 13}
  signs: {mesh: 4, steps: 9}
  benchmark: {mesh: 3, steps: 9}
  scaling: {U: [0.2, 0.4], frequencies: 4, tolerance: 1.0e-3}
  bands: true
  meshes: true
