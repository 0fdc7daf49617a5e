# The scans that `snakemake --cores all` runs. docs/config.md lists every key.
scans:
  # The square-lattice Hubbard model at van Hove filling.
  hubbard:
    model: {name: hubbard, U: 3.0, mu: van_hove}
    axes:
      t_prime: {start: 0, stop: -0.5, num: 11}

  # The same with Rashba spin-orbit coupling, against the filling.
  rashba:
    model: {name: rashba, t_prime: -0.15, alpha: 0.1, U: 3.0}
    axes:
      filling: {start: 0.35, stop: 0.59, num: 9}

  # Graphene doped through its van Hove point, at a doping 2 × filling − 1 of 1/4.
  graphene:
    model: {name: graphene, t_prime: 0.1, U: 3.6}
    axes:
      filling: [0.595, 0.615, 0.625, 0.635, 0.645]
