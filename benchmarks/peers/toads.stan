// The multistate robust design, given the state at first capture, on its sufficient statistics:
// the captures in each state and session, and the multistate m-array between sessions.
data {
  int S;
  int T;
  matrix[S, T] visits;
  matrix[S, T] animals;
  matrix[S, T] first;
  vector[S] captures;
  matrix[S * (T - 1), S * (T - 1)] m;
  vector[S * (T - 1)] never;
}
transformed data {
  vector[S] trials = (animals .* visits) * rep_vector(1, T);
}
parameters {
  vector[S] survival;
  vector[S] capture;
  vector[S * (S - 1)] moves;
}
model {
  vector[S] log_miss = log1m_inv_logit(capture);
  matrix[S, T] q = exp(diag_pre_multiply(log_miss, visits));
  matrix[S, S] odds = rep_matrix(1, S, S);
  matrix[S, S] step;
  matrix[S * (T - 1), S] there;  // By release, the chance of being in each state and not yet seen.
  vector[S * (T - 1)] again = rep_vector(0, S * (T - 1));
  int k = 0;
  for (to in 1:S) {
    for (from in 1:S) {
      if (from != to) {
        k += 1;
        odds[from, to] = exp(moves[k]);
      }
    }
  }
  step = diag_pre_multiply(inv_logit(survival) ./ (odds * rep_vector(1, S)), odds);
  for (t in 1:(T - 1)) {
    int n = S * t;
    if (t > 1) there[1:(n - S)] = there[1:(n - S)] * diag_pre_multiply(q[, t], step);
    there[(n - S + 1):n] = step;
    target += dot_product(to_vector(m[1:n, (n - S + 1):n]), log(to_vector(there[1:n])));
    again[1:n] += there[1:n] * (1 - q[, t + 1]);
  }
  target += dot_product(captures, capture) + dot_product(trials, log_miss)
    - dot_product(to_vector(first), log1m(to_vector(q))) + dot_product(never, log1m(again));
  target += normal_lupdf(append_row(append_row(survival, capture), moves) | 0, 1.5);
}
generated quantities {
  vector[S * (S + 1)] reported = append_row(append_row(survival, capture), moves);
}
