# A chain of four sites with the self-energy flow, static and with frequencies. See docs/scaling.md.
#   snakemake --cores all --configfile config/examples/scaling.yaml
# Each flow file then holds the occupation matrix: frgcore.load(path).occupation.
scans:
  dressed_chain:
    model: {name: chain, t_prime: -0.2, mu: -0.95, supercell: [4], boundary: open}
    method: {name: tufrg, bond_length: all, self_energy: true}
    flow: {regulator: omega, tolerance: 1.0e-6}
    axes:
      U: [0.2, 0.4]
      method.frequencies: [0, 24]
