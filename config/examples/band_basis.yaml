# Graphene near its van Hove point, keeping only the upper band, which holds the Fermi surface.
scans:
  upper_band:
    model: {name: graphene, t_prime: 0.1, mu: van_hove}
    method: {name: grid, mesh: [8, 8], basis: band, bands: [1]}
    axes:
      U: [3.6, 4.5]
