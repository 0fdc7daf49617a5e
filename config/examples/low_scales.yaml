# Models whose order lies far below what a uniform mesh resolves. No numerical setting is given but `stop`.
#   snakemake --cores all --configfile config/examples/low_scales.yaml
scans:
  kagome:
    model: {name: kagome, U: 3.0, mu: van_hove}
    flow: {stop: 1.0e-9}
    sheets: true

  doped_triangular:
    model: {name: triangular, U: 4.0}
    flow: {stop: 1.0e-9}
    axes:
      mu: [1.5, 1.7, 1.9, 2.1, 2.3]

  # Three t2g bands that hold four electrons, in units of the largest hopping.
  sr2ruo4:
    model: {name: t2g, t_prime: 0.2, t_delta: 0.1, crystal_field: -0.2, U: 2.5, J: 0.25, electrons: 4}
    flow: {stop: 1.0e-9}
    sheets: true
