"""The classic diagnostics: R-hat, Geweke's test, autocorrelations and the ESS of ranks."""
