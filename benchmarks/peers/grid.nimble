# Multi-catch traps, with sampled centres and data augmentation. An animal that is not real costs
# nothing, and a trap that is far from a centre is skipped.
source(file.path(here, "augmented.R"))
dtraps <- nimbleFunction(run = function(x = double(1), s = double(1), traps = double(2), g0 = double(0), sigma = double(0),
                                        S = double(0), z = double(0), log = integer(0, default = 0)) {
  returnType(double(0))
  if (z == 0) return(0)
  total <- 0
  H <- 0
  for (k in 1:length(x)) {
    q <- ((s[1] - traps[k, 1])^2 + (s[2] - traps[k, 2])^2) / (2 * sigma^2)
    if (q < 11 | x[k] > 0) {
      h <- -log1p(-g0 * exp(-q))
      H <- H + h
      if (x[k] > 0) total <- total + x[k] * log(h)
    }
  }
  caught <- sum(x)
  if (caught > 0) total <- total + caught * log((1 - exp(-H)) / H)
  return(total - (S - caught) * H)
})
code <- nimbleCode({
  b[1] ~ dnorm(1, sd = 2)
  b[2] ~ dnorm(0, sd = 1.7)
  b[3] ~ dnorm(3.4, sd = 1)
  g0 <- ilogit(b[2])
  sigma <- exp(b[3])
  zero ~ dreal(sum(z[1:M]), exp(b[1]) * area, M)
  for (i in 1:M) {
    z[i] ~ dbern(0.5)
    for (j in 1:2) s[i, j] ~ dunif(low[j], high[j])
    y[i, 1:K] ~ dtraps(s[i, 1:2], traps[1:K, 1:2], g0, sigma, S, z[i])
  }
})
mcmc <- augmented(
  code, c(d[c("S", "area", "low", "high")], M = nrow(d$y), K = ncol(d$y)),
  list(y = d$y, z = d$z, traps = d$traps, zero = 0), job$inits, 2:3
)
