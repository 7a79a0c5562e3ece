// The model of Kery and Schaub (2012, section 11.3), with the numbers 0 to M - 1 summed out.
// Each row of the transition matrix is the row before, convolved with one animal's contribution.
data {
  int K, M;
  vector[K] y;
  array[2, K - 1] vector[K] m;
  array[K - 1] int J;
  vector[K - 1] R;
  vector[5] means, sds;
}
transformed data {
  int L = 12;  // One animal leaves fewer than this.
  vector[L] k = linspaced_vector(L, 0, L - 1), log_factorial = lgamma(k + 1);
  row_vector[M] numbers = linspaced_row_vector(M, 0, M - 1);
  array[M * L] int shifted;
  for (j in 1:L) for (n in 1:M) shifted[(j - 1) * M + n] = n >= j ? n - j + 2 : 1;
}
parameters {
  vector[5] reported;
}
model {
  vector[2] s = inv_logit(reported[1:2]);
  real p = inv_logit(reported[3]), fecundity = exp(reported[4]), sigma = exp(reported[5]);
  reported ~ normal(means, sds);
  J ~ poisson(R * fecundity);
  for (a in 1:2) {
    vector[K - 1] log_cell = log(s[a] * p) + linspaced_vector(K - 1, 0, K - 2) * log(s[2] * (1 - p));
    vector[K - 1] met = cumulative_sum(exp(log_cell));
    for (t in 1:(K - 1))
      target += dot_product(m[a, t, t:(K - 1)], log_cell[1:(K - t)]) + m[a, t, K] * log1m(met[K - t]);
  }

  real b = fecundity / 2 * s[1];
  vector[L] recruits = exp(k * log(b) - b - log_factorial);
  vector[L] one = (1 - s[2]) * recruits + s[2] * append_row(0, recruits[1:(L - 1)]);
  matrix[M, M] next;  // By next year's number, and this year's.
  next[:, 1] = one_hot_vector(M, 1);
  for (n in 2:M) next[:, n] = to_matrix(append_row(0, next[:, n - 1])[shifted], M, L) * one;
  vector[M] chances = rep_vector(1, M);
  for (t in 1:K) {
    if (t > 1) chances = next * chances;
    chances .*= exp(-0.5 * square((y[t] - numbers') / sigma));
  }
  target += log(sum(chances)) - K * reported[5];
}
