# Cost against strength, for a mortar that still flows. The data is synthetic: make.py made it and the model.
model: mortar.onnx
data: mortar.csv
inputs:                                             # in the model's order, in kg/m³
  binder: {categories: [fly ash, slag, portland]}   # the model's first three inputs
  cement: {range: [300, 550], step: 10}
  water: [160, 260]
  silica: [0, 40]
  plasticiser: [0, 6]
  latex: [0, 20]
  fibre: [0, 8]
outputs: [strength, flow, cost]
trade_off:
  - minimize: cost
  - maximize: strength
constraints:
  - at most 2 of (silica, plasticiser, latex, fibre)
  - flow >= 170
starts: 64
