# The numbers of R's mcmcse 1.5, for one chain saved with write.csv.
format_version: 1

inputs:
  paths: [chain.csv]

analyses:
  - kind: summary           # mcse_mean is mcse.mat(x), and ess_mean is ess(x).
    output: summary.csv
    size: mcmcse
  - kind: cov               # mcse.multi(x). For multiESS(x): multi_ess(result, correct=False).
    output: cov.nc
    size: mcmcse
    repair: plain
