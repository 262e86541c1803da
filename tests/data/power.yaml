name: Hall A
description: Utility or 2 of 3 generators, 3 of 4 UPS modules, a transfer switch; one crew.
parameters:
  utility_mttf: {default: 0.5 years, description: time between mains failures}
  utility_mttr: 2 h
  gen_mttf: 0.2 years
  gen_mttr: 24 h
  p_start: {default: 99 %, description: chance that the spare generator starts}
  ups_rate: {default: 4000 FIT, description: failure rate of a UPS module}
  ups_mttr: 8 h
  ups_beta: 2 %
  ats_rate: 1500 FIT
  ats_mttr: 4 h
components:
  groups:
    utility: {mttf: utility_mttf, mttr: utility_mttr}
    gen: {count: 3, needed: 2, spares: cold, switch: p_start, mttf: gen_mttf, mttr: gen_mttr, crew: site}
    ups: {count: 4, needed: 3, failure: ups_rate, common_cause: ups_beta, mttr: ups_mttr, crew: site, priority: 0}
    ats: {failure: ats_rate, mttr: ats_mttr, crew: site, priority: 0}
  crews: {site: 1}
  structure: (utility or gen) and ups and ats
