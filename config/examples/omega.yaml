# The Hubbard model at van Hove filling with the smooth Ω cutoff.
scans:
  omega:
    model: {name: hubbard, U: 3.0, mu: van_hove}
    flow: {regulator: omega}
    axes:
      t_prime: [0, -0.05, -0.1, -0.15, -0.2, -0.25, -0.3, -0.45, -0.5]
