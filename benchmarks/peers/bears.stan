// Hair snares with a half-normal curve, and g0 by sex and earlier capture at the snare.
// The centres are summed over a mask.
functions {
  // Returns the log-likelihood of one sex at a density of 1, and its effective area.
  vector of_sex(matrix shape, real inverse, real naive, real marked, matrix misses_naive,
                matrix misses_marked, matrix half_square, vector hits, row_vector area, int S) {
    matrix[rows(shape), cols(shape)] missed = log1m(inv_logit(naive) * shape);
    matrix[rows(half_square), cols(shape)] logs = misses_naive * missed
      + misses_marked * log1m(inv_logit(marked) * shape) - inverse * half_square;
    real total = sum(log(exp(logs) * area')) + hits[1] * log_inv_logit(naive)
      + hits[2] * log_inv_logit(marked);
    return [total, -dot_product(area, expm1(rep_row_vector(S, rows(shape)) * missed))]';
  }
}
data {
  int M;
  int K;
  int S;
  int F;
  int G;
  matrix[K, M] half_square;
  row_vector[M] area;
  // For females and males: the misses at each snare before and after a first capture there, the
  // sum of half_square over the captures, and the numbers of first and later captures.
  matrix[F, K] naive_f;
  matrix[F, K] marked_f;
  matrix[F, M] square_f;
  vector[2] hits_f;
  matrix[G, K] naive_m;
  matrix[G, K] marked_m;
  matrix[G, M] square_m;
  vector[2] hits_m;
}
parameters {
  vector[6] reported; // D, the three coefficients of g0, sigma, and the share of males.
}
model {
  vector[6] b = reported;
  real inverse = exp(-2 * b[5]);
  matrix[K, M] shape = exp(-inverse * half_square);
  vector[2] f = of_sex(shape, inverse, b[2], b[2] + b[4], naive_f, marked_f, square_f, hits_f, area, S);
  vector[2] m = of_sex(shape, inverse, b[2] + b[3], b[2] + b[3] + b[4], naive_m, marked_m, square_m,
                       hits_m, area, S);
  b ~ normal([0, -3, 0, 0, 7.5, 0]', [2, 2, 2, 2, 1, 1.7]');
  target += f[1] + m[1] + (F + G) * b[1] + F * log1m_inv_logit(b[6]) + G * log_inv_logit(b[6]);
  target += -exp(b[1]) * (inv_logit(-b[6]) * f[2] + inv_logit(b[6]) * m[2]);
}
