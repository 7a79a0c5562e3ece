# One workload in NIMBLE, two chains at once: Rscript run_nimble.R TASK FOLDER SEED
# Each likelihood but the spatial ones is marginalised, on Stan's reduced data.
# A block random walk starts from the mode and its curvature, except for the pintails, where
# the factor slice sampler does better.
suppressMessages(library(nimble))
nimbleOptions(verbose = FALSE, MCMCprogressBar = FALSE)
args <- commandArgs(trailingOnly = TRUE)
task <- args[1]; folder <- args[2]; seed <- as.integer(args[3])
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
job <- jsonlite::fromJSON(file.path(folder, "job.json"))
d <- job$data
now <- function() as.numeric(Sys.time())

# A model's file sets dtarget, its two tables A and B, the start, and what is reported of the draws.
# One with data augmentation builds its own mcmc instead.
start <- rep(0, max(job$size, 0))
reported <- identity
source(file.path(here, paste0(task, ".nimble")))
if (!exists("mcmc", inherits = FALSE)) {
  model <- nimbleModel(
    nimbleCode({ theta[1:n] ~ dtarget(A[1:ra, 1:ca], B[1:rb, 1:cb]) }),
    list(n = job$size, ra = nrow(A), ca = ncol(A), rb = nrow(B), cb = ncol(B)),
    inits = list(theta = start, A = A, B = B), check = FALSE, calculate = FALSE
  )
  compiled <- compileNimble(model)
  sampler <- configureMCMC(model, nodes = NULL, monitors = "theta")
  if (task == "pintail") {
    sampler$addSampler("theta", "AF_slice")
  } else {
    loss <- function(x) { compiled$theta <- x; -compiled$calculate() }
    best <- optim(start, loss, method = "BFGS", hessian = TRUE, control = list(maxit = 500, fnscale = loss(start)))
    compiled$theta <- best$par
    sampler$addSampler("theta", "RW_block", control = list(propCov = solve(best$hessian), scale = 2.38 / sqrt(job$size), adaptInterval = 2000))
  }
  mcmc <- compileNimble(buildMCMC(sampler), project = model)
}

chains <- parallel::mclapply(1:2, mc.cores = 2, function(chain) {
  set.seed(10 * seed + chain)
  began <- now()
  mcmc$run(job$warm + job$kept, nburnin = job$warm, thin = job$thin)
  seconds <- now() - began
  list(draws = unname(as.matrix(reported(as.matrix(mcmc$mvSamples)))), seconds = seconds)
})
result <- list(
  draws = lapply(chains, `[[`, "draws"), seconds = mean(sapply(chains, `[[`, "seconds")), finished = now()
)
jsonlite::write_json(result, file.path(folder, "result.json"), auto_unbox = TRUE, digits = NA)
