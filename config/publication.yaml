# The computed figures of Beyer, Hauck and Klebl, Eur. Phys. J. B 95, 65 (2022); see docs/paper.md.
#   snakemake --cores all --configfile config/publication.yaml
scans:
  paper_hubbard_grid:  # nearly all of the computing time
    model: &hubbard {name: hubbard, U: 3.0, mu: van_hove}
    method: {name: grid, mesh: [20, 20], refine: 25}
    axes:
      t_prime: {start: 0, stop: -0.5, num: 11}

  paper_hubbard_tufrg:
    model: *hubbard
    method: {name: tufrg, mesh: [24, 24], refine: 25, bond_length: 2.01}
    axes:
      t_prime: {start: 0, stop: -0.5, num: 21}

  paper_hubbard_npatch:
    model: *hubbard
    method: {name: npatch, patches: 48}
    axes:
      t_prime: {start: 0, stop: -0.5, num: 21}

  paper_rashba:
    model: {name: rashba, t_prime: -0.15, alpha: 0.1, U: 3.0}
    method: {name: tufrg, mesh: [16, 16], refine: 25, bond_length: 1.5}
    axes:
      filling: {start: 0.35, stop: 0.59, num: 9}

  paper_graphene:  # doping 2ν − 1 from 0.19 to 0.31
    model: {name: graphene, t_prime: 0.1, U: 3.6}
    method: {name: tufrg, mesh: [18, 18], refine: 21, bond_length: 1.16}
    axes:
      filling: {start: 0.595, stop: 0.655, num: 13}

  paper_half_filled_graphene:  # refine 12 puts the Dirac point on the fine mesh
    model: {name: graphene, t_prime: 0.0, mu: 0.0}
    method: {name: tufrg, mesh: [13, 13], bond_length: 1.16}
    axes:
      U: {start: 2.2, stop: 4.0, num: 10}
      method.refine: [11, 12]
    plot: {style: curves}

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
    method: {mesh: [13, 13], refine: 11, bond_length: 1.16}
    fine_meshes: [{refine: 5}, {refine: 6}, {refine: 12}, {refine: 23}, {refine: 24}]
    meshes: [{mesh: [7, 7], refine: 20}, {mesh: [10, 10], refine: 14}, {mesh: [20, 20], refine: 7}]
    bond_lengths: [{bond_length: 0}, {bond_length: 0.58}, {bond_length: 1.01}, {bond_length: 1.53}]
    stop: 1.0e-4
    precision: 0.02
  loops: {mesh: 20, refine: 25, finer: 100}
  signs: {mesh: 6, steps: 90}
  benchmark: {mesh: 6, steps: 90}
  scaling: {U: [0.1, 0.14, 0.2, 0.28, 0.4, 0.56], frequencies: 32, regulator: omega, tolerance: 1.0e-7}
  bands: true
  meshes: true
