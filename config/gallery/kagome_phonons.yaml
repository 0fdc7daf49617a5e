scans:
  kagome_phonons:
    model:
      name: kagome
      mu: van_hove
      parameters: {g: 0.2}
      interactions: [{type: ssh, g: g, frequency: 1}]
    axes:
      g: [0.2, 0.3, 0.4]
      U: [0, 1, 2]
    plot: {colour_by: name}
