# The isotope effect: a heavier atom slows the phonon, at the same attraction 2g²/ω.
scans:
  isotope:
    model:
      name: hubbard
      mu: -1.5
      parameters: {mass: 1}
      interactions: [{type: holstein, g: 0.4 / mass ** 0.25, frequency: 0.2 / sqrt(mass)}]
    axes:
      mass: [1, 2, 4]
      U: [0, 1]
