scans:
  wse2:
    model:
      name: tight_binding
      lattice: [[1, 0], [0.5, sqrt(3)/2]]
      spinful: true
      unit: t
      hoppings:     # −t exp(±iφ) for the two spins; the displacement field sets φ
        - &bond {R: [1, 0], t: -1, with_spin: true, matrix: [[[cos(phi), sin(phi)], 0], [0, [cos(phi), -sin(phi)]]]}
        - {<<: *bond, R: [-1, 1]}
        - {<<: *bond, R: [0, -1]}
      U: 4
    axes:
      electrons: {start: 0.8, stop: 1.6, num: 9}
      phi: {start: 0.1, stop: 0.5, num: 5}
    plot:
      lines: [van_hove]
      labels: {phi: 'field $\varphi$'}
      width: 130
