# The Hubbard model's t′–filling plane on a 33 × 33 grid, computed only along its phase boundaries.
#   snakemake --cores all --configfile config/examples/boundaries.yaml
scans:
  hubbard_plane:
    model: {name: hubbard, U: 3.0}
    method: {name: tufrg, mesh: [16, 16], bond_length: 2.01}
    flow: {stop: 4.0e-3}
    axes:
      t_prime: {start: 0, stop: -0.5, num: 5}
      filling: {start: 0.2, stop: 0.52, num: 5}
    boundaries: {rounds: 3}
    plot: {width: 130}
