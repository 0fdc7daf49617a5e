# Samples without full translation symmetry.
#   frgcore bands config/examples/real_space.yaml
#   snakemake --cores all --configfile config/examples/real_space.yaml
scans:
  flake:   # 24 and 54 sites; radius 7.6 gives 426
    model: {name: graphene, U: 4.0, filling: 0.5}
    axes: {flake.radius: [1.6, 2.6]}
    sheets: true

  zigzag_ribbon:
    model: {name: graphene, supercell: [1, 4], boundary: [infinite, open], filling: 0.5}
    axes: {U: [1.0, 2.0]}

  disordered_torus:
    model: {name: hubbard, supercell: [6, 6], boundary: periodic, disorder: 1.0, U: 3.0, filling: 0.5}
    axes: {seed: [1, 2, 3]}

  cube:
    model:
      name: graph
      edges: [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [5, 6], [6, 7], [7, 4], [0, 4], [1, 5], [2, 6], [3, 7]]
      filling: 0.5
    axes: {U: [-4.0, 4.0]}
