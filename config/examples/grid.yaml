# The full vertex on a coarse mesh, with no truncation in bonds.
scans:
  grid:
    model: {name: hubbard, U: 3.0, mu: van_hove}
    method: {name: grid, mesh: [12, 12]}
    axes:
      t_prime: [-0.05, -0.27, -0.48]
