# What the spatial models with data augmentation share.
# Beside z ~ dbern(0.5), this makes the number of real animals Poisson, as it is in the others.
dreal <- nimbleFunction(run = function(x = double(0), N = double(0), mean = double(0), M = double(0), log = integer(0, default = 0)) {
  returnType(double(0))
  return(N * log(mean) - mean + lgamma(M - N + 1))
})

# One block random walk for each centre, and one for the parameters of detection, which cost most.
augmented <- function(code, constants, data, inits, detection) {
  model <- nimbleModel(code, constants, data, inits, check = FALSE, calculate = FALSE, userEnv = globalenv())
  compileNimble(model)
  sampler <- configureMCMC(model, nodes = intersect(c("z", "male"), model$getVarNames()), monitors = "b")
  for (i in seq_len(constants$M)) {
    sampler$addSampler(sprintf("s[%d, 1:2]", i), "RW_block", silent = TRUE,
                       control = list(scale = job$step, adaptScaleOnly = TRUE))
  }
  sampler$addSampler(sprintf("b[%d]", detection), "RW_block", silent = TRUE,
                     control = list(propCov = diag(job$sds[detection]^2), tries = 2))
  for (j in setdiff(seq_along(inits$b), detection)) sampler$addSampler(sprintf("b[%d]", j), "slice")
  compileNimble(buildMCMC(sampler), project = model)
}
