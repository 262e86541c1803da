description: "Munday et al., Figures 2-4: MTSF, availability and profit against lambda1."
model: max_repair_time
measures: [mttf, steady_availability, steady_profit]
grid:
  lambda1: {linspace: [0.01, 0.1, 46]}
