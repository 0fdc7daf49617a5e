# The Néel temperature of the half-filled cubic lattice. docs/gallery.md discusses it.
scans:
  neel:
    model: {name: cubic, filling: 0.5}
    method: {name: dynamic, tolerance: 0.15}
    axes:
      U: [3, 4]
      temperature: [0.3, 0.25, 0.2, 0.17, 0.14]
    plot: {quantities: [chi_spin_max, fluctuation_eigenvalue]}
