# Writes the files of this folder: Rscript write.R. It needs coda and posterior.
# Draw i of chain c has 100 c + k + i^2 %% 17 / 32 in its parameter k, which Python can work out too.
value <- function(i, c, k) 100 * c + k + i^2 %% 17 / 32
names <- c("mu", "theta[1]", "theta[2]")
x <- array(0, c(20, 2, 3), list(NULL, NULL, names))
x[] <- value(slice.index(x, 1), slice.index(x, 2), slice.index(x, 3))
matrices <- list(x[, 1, ], x[, 2, ])
chains <- coda::mcmc.list(lapply(matrices, coda::mcmc, start = 101, thin = 2))
draws <- posterior::as_draws_array(x)
frame <- posterior::as_draws_df(draws)

saveRDS(chains, "mcmc_list.rds")
saveRDS(chains, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(chains, "version_2.rds", version = 2, compress = "bzip2")
saveRDS(draws, "draws_array.rds", compress = "xz")
saveRDS(frame, "draws_df.rds")
saveRDS(posterior::as_draws_list(draws), "draws_list.rds")
saveRDS(posterior::as_draws_matrix(draws), "draws_matrix.rds")
saveRDS(posterior::as_draws_rvars(draws), "draws_rvars.rds")
saveRDS(x, "array.rds")
saveRDS(matrices, "matrices.rds")
saveRDS(data.frame(chain = factor(rep(c("a", "b"), each = 20)), iter = 1:20,
                   rbind(x[, 1, ], x[, 2, ]), check.names = FALSE), "data_frame.rds")
saveRDS(list(model = "text", samples = chains), "in_a_list.rds")
saveRDS(chains[[1]], "mcmc.rds")
saveRDS(list(Sol = chains[[1]][, 1, drop = FALSE], VCV = chains[[1]][, 2:3]), "two_mcmc.rds")
saveRDS(structure(aperm(x, c(3, 1, 2)), class = "mcarray", varname = "b"), "mcarray.rds")
saveRDS(x[, 1, ], "matrix.rds")
saveRDS(posterior::weight_draws(frame, rep(1:2, each = 20)), "weighted.rds")
stan <- posterior::mutate_variables(frame, lp__ = -mu, divergent__ = as.numeric(.iteration == 3))
saveRDS(posterior::as_draws_array(stan), "with_statistics.rds")

seed <- 1
model <- function() stop("evaluated")
save(chains, seed, model, file = "workspace.RData")
other <- chains[[2]]
save(chains, other, file = "two_runs.RData")

# Whole fits in outline: the real ones hold megabytes of compiled code.
saveRDS(setClass("stanfit", list(sim = "list", .MISC = "environment"))(sim = list(x)), "stanfit.rds")
saveRDS(structure(list(data = as.data.frame(x[, 1, ]), formula = y ~ 1), class = "brmsfit"), "brmsfit.rds")
saveRDS(structure(list2env(list(draws = model)), class = c("CmdStanMCMC", "CmdStanFit", "R6")), "cmdstanr.rds")

write.csv(list(chain1 = x[, 1, ], chain2 = x[, 2, ]), "named_list.csv")
write.csv(unclass(draws), "array.csv")
write.csv(do.call(cbind, matrices), "cbind.csv", row.names = FALSE)
write.csv(as.matrix(chains, iters = TRUE, chains = TRUE), "as_matrix.csv")
write.csv2(as.data.frame(frame), "draws_df.csv")
