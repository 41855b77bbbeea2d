// Lets Stan call the R function `whitened`, which returns a log density and then its gradient.
inline Rcpp::NumericVector from_r(const Eigen::VectorXd& z) {
  Rcpp::Function whitened = Rcpp::Environment::global_env()["whitened"];
  return whitened(Rcpp::NumericVector(z.data(), z.data() + z.size()));
}

inline double callback(const Eigen::VectorXd& z, std::ostream*) { return from_r(z)[0]; }

inline stan::math::var callback(const Eigen::Matrix<stan::math::var, -1, 1>& z, std::ostream*) {
  Rcpp::NumericVector found = from_r(stan::math::value_of(z));
  return stan::math::precomputed_gradients(
      found[0], std::vector<stan::math::var>(z.data(), z.data() + z.size()),
      std::vector<double>(found.begin() + 1, found.end()));
}
