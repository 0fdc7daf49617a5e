scans:
  holstein:
    model:
      name: hubbard
      parameters: {attraction: 1}
      interactions: [{type: holstein, g: sqrt(attraction / 2), frequency: 1}]
    axes:
      attraction: {start: 0.25, stop: 3.25, num: 7}
      U: {start: 0.5, stop: 3, num: 6}
    plot: {width: 130, labels: {attraction: "$2g^2 / \\omega_0 t$"}}
