// Multi-catch traps with a half-normal curve. The centres are summed over a mask.
data {
  int M;
  int K;
  int N;
  int S;
  matrix[K, M] half_square; // Half the squared distance from each trap to each cell.
  matrix[N, K] y;           // The captures of each distinct animal in each trap.
  vector[N] count;
  row_vector[M] area;
}
transformed data {
  vector[N] caught = y * rep_vector(1, K);
  // With two more columns, one product gives all of each animal's log-likelihood in each cell.
  matrix[N, K + 2] weights = append_col(append_col(y, caught), caught - S);
  row_vector[K] ones = rep_row_vector(1, K);
}
parameters {
  vector[3] reported; // The logs of D and sigma stand before and after the logit of g0.
}
model {
  matrix[K, M] h = 1e-300 - log1m(inv_logit(reported[2]) * exp(-exp(-2 * reported[3]) * half_square));
  row_vector[M] H = ones * h;
  matrix[K + 2, M] terms = append_row(append_row(log(h), log(-expm1(-H) ./ H)), H);
  reported ~ normal([1, 0, 3.4]', [2, 1.7, 1]');
  target += dot_product(count, log(exp(weights * terms) * area')) + sum(count) * reported[1];
  target += exp(reported[1]) * dot_product(area, expm1(-S * H));
}
