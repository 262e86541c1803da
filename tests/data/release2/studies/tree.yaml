model: ../cooling.xml
times: [8760]
sample: {n: 16}
