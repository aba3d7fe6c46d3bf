// m3 in full: every coefficient and station effect is sampled.
data {
  int N, K, S;
  matrix[N, K] X;
  vector[N] y;
  array[N] int station, month;
  array[S] vector[2] position;
}
parameters {
  vector[K] beta;
  vector[S] w;
  vector<lower=0>[12] noise_variance;
  real<lower=0> alpha;
  real<lower=0, upper=1> rho;
}
model {
  matrix[S, S] correlation = add_diag(gp_exp_quad_cov(position, 1.0, rho), 1e-8);
  beta ~ std_normal();
  noise_variance ~ inv_gamma(3, 2);
  alpha ~ normal(0.3, 0.1);
  rho ~ beta(3, 10);
  w ~ multi_normal_cholesky(rep_vector(0, S), alpha * cholesky_decompose(correlation));
  y ~ normal(X * beta + w[station], sqrt(noise_variance)[month]);
}
