// The model of `calib fit --runs --preset fbc` for one input and one parameter. Stan gets the savings that Calib
// has: cached log distances, each pair computed once, and replicates reduced to their means and a sum of squares.
data {
  int m;                // runs
  int u;                // distinct field inputs
  vector[m] xRuns;
  vector[m] tRuns;
  vector[u] xField;
  vector[m + u] y;      // the runs, then the field's means
  vector[u] counts;
  real within;          // the replicates' sum of squares about their means
}
transformed data {
  int n = m + u;
  vector[n] x = append_row(xRuns, xField);
  matrix[n, n] logX;
  matrix[m, m] logT;
  for (j in 1:n) for (i in 1:n) logX[i, j] = log(fmax(fabs(x[i] - x[j]), 1e-150));
  for (j in 1:m) for (i in 1:m) logT[i, j] = log(fmax(fabs(tRuns[i] - tRuns[j]), 1e-150));
}
parameters {
  real<lower=0, upper=1> kappa;
  vector<lower=0>[2] thetaS;
  vector<lower=1, upper=2>[2] alphaS;
  real<lower=0> thetaB;
  real<lower=1, upper=2> alphaB;
  real<lower=0> sigma2S;
  real<lower=0> sigma2B;
  real<lower=0> sigma2E;
  real<lower=-1, upper=1> muB;
}
model {
  matrix[n, n] C;
  vector[m] toField;
  real logS = log(sigma2S);
  for (i in 1:m) toField[i] = logS - thetaS[2] * pow(fabs(tRuns[i] - kappa), alphaS[2]);
  for (j in 1:n) {
    C[j, j] = j <= m ? sigma2S : sigma2S + sigma2B + sigma2E / counts[j - m];
    for (i in (j + 1):n) {
      real along = thetaS[1] * exp(alphaS[1] * logX[i, j]);
      if (i <= m) C[i, j] = exp(logS - along - thetaS[2] * exp(alphaS[2] * logT[i, j]));
      else if (j <= m) C[i, j] = exp(toField[j] - along);
      else C[i, j] = exp(logS - along) + sigma2B * exp(-thetaB * exp(alphaB * logX[i, j]));
      C[j, i] = C[i, j];
    }
  }
  {
    matrix[n, n] L = cholesky_decompose(C);
    target += -sum(log(diagonal(L))) - 0.5 * dot_self(mdivide_left_tri_low(L, y - muB));
  }
  target += -0.5 * ((sum(counts) - u) * log(sigma2E) + within / sigma2E);
  kappa ~ beta(1.1, 1.1);
  thetaS ~ gamma(1.5, 2);
  thetaB ~ gamma(1.5, 2);
  target += beta_lpdf(alphaS - 1 | 5, 2) + beta_lpdf(alphaB - 1 | 5, 2);
  sigma2S ~ inv_gamma(100, 0.1);
  sigma2B ~ inv_gamma(1, 1);
  sigma2E ~ inv_gamma(10, 1);
}
