name: hall
parameters: {ups_rate: 4000 FIT, start: 99 %}
components:
  groups:
    utility: {mttf: 6 months, mttr: 2 h}
    generator: {count: 2, spares: cold, switch: start, mttf: 1500 h, mttr: 1 d}
    ups: {count: 4, needed: 3, failure: ups_rate, common_cause: 2 %, mttr: 8 h}
  structure: (utility or generator) and ups
