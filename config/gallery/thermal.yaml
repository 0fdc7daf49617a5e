# The half-filled square lattice at a temperature. docs/gallery.md compares it with published values.
scans:
  square_parquet:
    model: {name: hubbard, U: 2, filling: 0.5}
    method: {name: dynamic}
    axes:
      temperature: [0.5, 0.33, 0.25, 0.2, 0.16, 0.125, 0.1]
    sheets: true
  square_one_loop:
    model: {name: hubbard, U: 2, filling: 0.5}
    method: {name: dynamic, loops: 1, tolerance: 0.1}
    axes:
      temperature: [0.5, 0.33, 0.25, 0.2, 0.16]
