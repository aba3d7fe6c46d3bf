// An AR(1) Matérn field on a mesh, with pmtorch's priors and its unconstrained parameters.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  using namespace density;
  DATA_VECTOR(y);
  DATA_MATRIX(X);
  DATA_IVECTOR(day);
  DATA_IVECTOR(station);
  DATA_SPARSE_MATRIX(A);
  DATA_SPARSE_MATRIX(C);
  DATA_SPARSE_MATRIX(G);
  DATA_SPARSE_MATRIX(G2);
  PARAMETER_VECTOR(theta);
  PARAMETER_VECTOR(beta);
  PARAMETER_ARRAY(field);

  Type noise = exp(theta(0)), sd = exp(theta(1) / 2), range = exp(theta(2));
  Type phi = tanh(theta(3) / 2), k2 = 8 / (range * range);
  Eigen::SparseMatrix<Type> Q = (k2 * k2 * C + 2 * k2 * G + G2) / (4 * M_PI * k2 * sd * sd);
  Type nll = SEPARABLE(AR1(phi), GMRF(Q))(field);

  matrix<Type> at_stations = A * field.matrix();
  vector<Type> level = X * beta;
  for (int i = 0; i < y.size(); i++) level(i) += at_stations(station(i), day(i));
  nll -= dnorm(y, level, sqrt(noise), true).sum() + dnorm(beta, Type(0), Type(31.6), true).sum();

  nll += theta(0) + 5e-5 / noise;
  nll += -theta(1) / 2 + sd * log(100.0) / 3;
  nll += theta(2) + 10 * log(100.0) / range;
  return nll - dnorm(theta(3), Type(0), Type(2.58), true);
}
