# N-patch FRG: the patches, the mesh and its refinement are found automatically. See docs/npatch.md.
#   snakemake --cores all --configfile config/examples/npatch.yaml
scans:
  hubbard_patches:   # AFM, d-wave SC and FM
    model: {name: hubbard, U: 3.0, mu: van_hove}
    method: {name: npatch, patches: 48}
    axes: {t_prime: [-0.05, -0.27, -0.48]}
    convergence: [{patches: 64}]   # the loops' error is estimated anyway; that of the patches only so

  graphene_patches:
    model: {name: graphene, t_prime: 0.1, U: 3.6, mu: van_hove}
    method: {name: npatch, patches: 24}
