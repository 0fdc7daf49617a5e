# Graphene at its van Hove point in the band basis: the upper band, which holds the Fermi surface, and both.
# The lower band changes the order, so always check a choice of bands this way.
scans:
  kept_bands:
    model: {name: graphene, t_prime: 0.1, U: 4.5, mu: van_hove}
    method: {name: grid, mesh: [6, 6], basis: band}
    axes:
      method.bands: [[1], [0, 1]]
