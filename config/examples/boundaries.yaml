# The Hubbard model's t′–filling plane on a 17 × 17 grid, computed only along its phase boundaries.
#   snakemake --cores all --configfile config/examples/boundaries.yaml
scans:
  hubbard_plane:
    model: {name: hubbard, U: 3.0}
    axes:
      t_prime: {start: 0, stop: -0.5, num: 5}
      filling: {start: 0.2, stop: 0.52, num: 5}
    boundaries: {rounds: 2}
    plot: {lines: [van_hove], width: 130}
