model: ../hall.yaml
name: A hall
description: With units.
measures: [downtime_per_year, mttf]
grid: {ups_rate: [2000 FIT, 4000 FIT]}
wrt: [start]
targets: [downtime_per_year < 5 min]
