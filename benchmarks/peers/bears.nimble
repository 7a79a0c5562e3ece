# Hair snares, with sampled centres and data augmentation. An animal that is not real costs nothing,
# and a snare that is far from a centre is skipped. x has the captures at each snare, and `naive` the
# occasions up to and including the first one there.
source(file.path(here, "augmented.R"))
dsnares <- nimbleFunction(run = function(x = double(1), naive = double(1), s = double(1), traps = double(2), eta = double(0),
                                         response = double(0), sigma = double(0), S = double(0), z = double(0),
                                         log = integer(0, default = 0)) {
  returnType(double(0))
  if (z == 0) return(0)
  first <- ilogit(eta)
  later <- ilogit(eta + response)
  total <- 0
  for (k in 1:length(x)) {
    q <- ((s[1] - traps[k, 1])^2 + (s[2] - traps[k, 2])^2) / (2 * sigma^2)
    if (x[k] > 0) {
      total <- total - x[k] * q + log(first) + (naive[k] - 1) * log1p(-first * exp(-q)) +
        (x[k] - 1) * log(later) + (S - naive[k] - x[k] + 1) * log1p(-later * exp(-q))
    } else if (q < 11) {
      total <- total + S * log1p(-first * exp(-q))
    }
  }
  return(total)
})
# The habitat is a constant of the compiled code, so that no update has to walk over it.
habitat <- nimbleFunction(
  setup = function(grid, low, side) {},
  methods = list(dhabitat = function(x = double(1), log = integer(0, default = 0)) {
    returnType(double(0))
    i <- floor((x[1] - low[1]) / side) + 1
    j <- floor((x[2] - low[2]) / side) + 1
    if (i < 1 | j < 1 | i > dim(grid)[1] | j > dim(grid)[2]) return(-Inf)
    if (grid[i, j] == 0) return(-Inf)
    return(0)
  }, rhabitat = function(n = integer(0)) {
    returnType(double(1))
    stop("The centres are never drawn from their prior.")
    return(numeric(2))
  })
)
park <- habitat(d$habitat + 0, as.numeric(d$low), d$side + 0)
code <- nimbleCode({
  b[1] ~ dnorm(0, sd = 2)
  b[2] ~ dnorm(-3, sd = 2)
  for (j in 3:4) b[j] ~ dnorm(0, sd = 2)
  b[5] ~ dnorm(7.5, sd = 1)
  b[6] ~ dnorm(0, sd = 1.7)
  sigma <- exp(b[5])
  share <- ilogit(b[6])
  zero ~ dreal(sum(z[1:M]), exp(b[1]) * area, M)
  for (i in 1:M) {
    z[i] ~ dbern(0.5)
    male[i] ~ dbern(share)
    s[i, 1:2] ~ park$dhabitat()
    y[i, 1:K] ~ dsnares(naive[i, 1:K], s[i, 1:2], traps[1:K, 1:2], b[2] + b[3] * male[i], b[4], sigma, S, z[i])
  }
})
mcmc <- augmented(
  code, c(d[c("S", "area")], M = nrow(d$y), K = ncol(d$y)),
  list(y = d$y, naive = d$naive, z = d$z, male = d$male, traps = d$traps, zero = 0), job$inits, 2:5
)
