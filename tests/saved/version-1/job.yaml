format_version: 1
inputs: {paths: [converted.zarr], var_names: [x]}
selection: {burn: 20, thin: 2}
precision: {eps: 0.3, alpha: 0.1}
analyses:
  - {kind: summary, output: summary.json, method: obm, size: 9, quantiles: [0.5], rank: true}
  - {kind: summary, output: summary.csv}
  - {kind: cov, output: cov.nc, method: tukey, size: 12, lugsail: "2,0.25", repair: clip}
