model: ../queue.prism
measures: [steady_served, steady_availability]
constants: {size: [2, 3]}
