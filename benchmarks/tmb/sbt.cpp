// The "current" preset with its default priors, in TMB. It is a peer for the benchmark, and an
// independent statement of the density. Years, ages and rows are numbered from 0.
//
// It is given the same savings as the Python model: a series for phi, shared age-length keys,
// pooled parent-offspring rows, and one recursion for each older half-sibling cohort.
#include <TMB.hpp>

template <class Type>
Type escapement(Type harvest) {
  Type beyond = (harvest - 0.7) / 0.3;
  return CppAD::CondExpLe(beyond, Type(0), 1 - harvest, 0.3 / (1 + beyond + beyond * beyond));
}

// A uniform parameter from its logit. Adds the prior and the Jacobian.
template <class Type>
Type uniform(Type logit_value, double lower, double upper, Type &log_density) {
  Type share = invlogit(logit_value);
  log_density += log(share) + log(1 - share);
  return lower + (upper - lower) * share;
}

template <class Type>
Type multinomial(const vector<Type> &shares, const vector<Type> &counts, int least, int most) {
  Type total = shares.sum(), density = lgamma(counts.sum() + 1);
  for (int bin = least; bin <= most; bin++) {
    if (counts(bin) == 0) continue;
    Type share = shares(bin);
    if (bin == least) share = shares.head(least + 1).sum();
    if (bin == most) share = shares.tail(shares.size() - most).sum();
    density += counts(bin) * log(share / total) - lgamma(counts(bin) + 1);
  }
  return density;
}

template <class Type>
Type matches(Type found, Type trials, Type chance) {
  Type capped = 1 - escapement(chance);
  return dbinom(found, trials, CppAD::CondExpGt(chance, Type(0.5), capped, chance), true);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(tonnes); DATA_ARRAY(weight); DATA_IVECTOR(season); DATA_IMATRIX(fishery_curve);
  DATA_IMATRIX(selectivity_cells); DATA_SPARSE_MATRIX(precision); DATA_SCALAR(selectivity_constant);
  DATA_MATRIX(phi_series); DATA_IVECTOR(phi_pattern);
  DATA_SCALAR(sigma_R); DATA_SCALAR(sigma_cpue); DATA_SCALAR(log_q_prior_mean);
  DATA_VECTOR(cpue_observed); DATA_IVECTOR(cpue_years); DATA_IVECTOR(cpue_curves);
  DATA_VECTOR(cpue_log_creep);
  DATA_MATRIX(age_compositions_observed); DATA_VECTOR(age_compositions_size);
  DATA_IVECTOR(age_compositions_years); DATA_IVECTOR(age_compositions_seasons);
  DATA_IVECTOR(age_compositions_curves); DATA_IVECTOR(age_compositions_least);
  DATA_IVECTOR(age_compositions_most);
  DATA_MATRIX(length_compositions_observed); DATA_VECTOR(length_compositions_size);
  DATA_IVECTOR(length_compositions_years); DATA_IVECTOR(length_compositions_seasons);
  DATA_IVECTOR(length_compositions_curves); DATA_IVECTOR(length_compositions_least);
  DATA_ARRAY(length_compositions_keys); DATA_IVECTOR(length_compositions_key);
  DATA_VECTOR(parent_offspring_observed); DATA_VECTOR(parent_offspring_trials);
  DATA_IVECTOR(parent_offspring_cohorts); DATA_IVECTOR(parent_offspring_ages);
  DATA_VECTOR(half_siblings_observed); DATA_VECTOR(half_siblings_trials);
  DATA_IVECTOR(half_siblings_older); DATA_IVECTOR(half_siblings_younger);
  DATA_SCALAR(false_negative_factor);
  DATA_VECTOR(gene_tags_observed); DATA_VECTOR(gene_tags_trials); DATA_VECTOR(gene_tags_released);
  DATA_IVECTOR(gene_tags_years); DATA_IVECTOR(gene_tags_ages);

  PARAMETER(log_B0); PARAMETER(logit_steepness); PARAMETER(m0); PARAMETER(logit_m4_share);
  PARAMETER(log_m10); PARAMETER(logit_m30); PARAMETER(log_psi); PARAMETER(log_q);
  PARAMETER_VECTOR(log_recruitment); PARAMETER_VECTOR(log_selectivity);

  const int years = tonnes.rows(), ages = selectivity_cells.cols(), oldest = ages - 1;

  Type lp = dnorm(log_B0, Type(log(5e6)), Type(3), true) + dnorm(m0, Type(0.4), Type(0.04), true) +
            dnorm(log_m10, Type(log(0.1)), Type(0.6), true) +
            dnorm(log_psi, Type(log(1.75)), Type(0.122), true) +
            dnorm(log_q, log_q_prior_mean, Type(10), true);
  Type B0 = exp(log_B0), m10 = exp(log_m10), h = uniform(logit_steepness, 0.2, 1, lp);
  Type m4_share = uniform(logit_m4_share, 0, 1, lp), m30 = uniform(logit_m30, 0.2, 0.5, lp);
  vector<Type> product = precision * log_selectivity.matrix();
  lp += selectivity_constant - (product * log_selectivity).sum() / 2;

  vector<Type> M(ages);
  Type power = log(1 - m4_share * 2 / 3) / log(1.0 / 3);
  for (int a = 0; a < ages; a++) {
    if (a <= 1) M(a) = m0;
    else if (a < 10) M(a) = m0 - (m0 - m10) * exp(power * log((a - 1) / 9.0));
    else M(a) = m10 + (m30 - m10) * std::min(std::max((a - 25) / 5.0, 0.0), 1.0);
  }
  vector<Type> half_survival = exp(-M / 2);

  vector<Type> chebyshev(phi_series.rows());
  chebyshev(0) = 1;
  chebyshev(1) = 2 * exp(log_psi) / 5 - 1;
  for (int k = 2; k < chebyshev.size(); k++)
    chebyshev(k) = 2 * chebyshev(1) * chebyshev(k - 1) - chebyshev(k - 2);
  vector<Type> phi_values = phi_series.transpose() * chebyshev.matrix();
  phi_values = exp(phi_values);
  matrix<Type> phi(years, ages);
  for (int y = 0; y < years; y++)
    for (int a = 0; a < ages; a++) phi(y, a) = a ? phi_values(phi_pattern(y) * oldest + a - 1) : 0;

  vector<Type> cell = exp(log_selectivity);
  matrix<Type> selectivity(selectivity_cells.rows(), ages);
  for (int c = 0; c < selectivity.rows(); c++)
    for (int a = 0; a < ages; a++)
      selectivity(c, a) = selectivity_cells(c, a) < 0 ? 0 : cell(selectivity_cells(c, a));

  vector<Type> state(ages), tro(years);
  state(0) = 1;
  for (int a = 1; a < ages; a++) state(a) = state(a - 1) * exp(-M(a - 1));
  state(oldest) /= 1 - exp(-M(oldest));
  Type R0 = B0 / (state * vector<Type>(phi.row(0))).sum(), refused = 0;
  state *= R0;

  array<Type> present(years, 2, ages);
  matrix<Type> survival(years, ages);
  survival.fill(1);
  for (int y = 0; y < years; y++) {
    state(0) = exp(log_recruitment(y));
    tro(y) = (state * vector<Type>(phi.row(y))).sum();
    Type expected = 4 * h * R0 * tro(y) / (B0 * (1 - h) + (5 * h - 1) * tro(y));
    lp += dnorm(log_recruitment(y), log(expected) - sigma_R * sigma_R / 2, sigma_R, true);
    for (int half = 0; half < 2; half++) {
      vector<Type> harvest(ages);
      harvest.setZero();
      for (int f = 0; f < tonnes.cols(); f++) {
        if (season(f) != half || tonnes(y, f) == 0) continue;
        vector<Type> own = selectivity.row(fishery_curve(y, f));
        Type vulnerable = 0;
        for (int a = 0; a < ages; a++) vulnerable += weight(y, f, a) * own(a) * state(a);
        harvest += own * (tonnes(y, f) / vulnerable);
      }
      for (int a = 0; a < ages; a++) {
        Type kept = escapement(harvest(a)), lives = kept * half_survival(a);
        refused += kept - (1 - harvest(a));
        present(y, half, a) = state(a);
        survival(y, a) *= lives;
        state(a) *= lives;
      }
    }
    state(oldest) += state(oldest - 1);
    for (int a = oldest - 1; a > 0; a--) state(a) = state(a - 1);
  }
  lp -= 100 * log(1 + refused);

  auto selected = [&](int y, int half, int curve) {
    vector<Type> numbers(ages);
    for (int a = 0; a < ages; a++) numbers(a) = selectivity(curve, a) * present(y, half, a);
    return numbers;
  };

  for (int i = 0; i < cpue_years.size(); i++) {
    Type seen = selected(cpue_years(i), 1, cpue_curves(i)).tail(ages - 4).sum() /
                selectivity.row(cpue_curves(i)).segment(5, 13).mean();
    Type observed = log(cpue_observed(i));
    lp += dnorm(observed, log_q + cpue_log_creep(i) + log(seen), sigma_cpue, true) - observed;
  }

  for (int i = 0; i < age_compositions_years.size(); i++) {
    vector<Type> counts = age_compositions_observed.row(i) * age_compositions_size(i);
    vector<Type> caught = selected(age_compositions_years(i), age_compositions_seasons(i),
                                   age_compositions_curves(i));
    lp += multinomial(caught, counts, age_compositions_least(i), age_compositions_most(i));
  }

  const int bins = length_compositions_observed.cols();
  for (int i = 0; i < length_compositions_years.size(); i++) {
    vector<Type> counts = length_compositions_observed.row(i) * length_compositions_size(i);
    vector<Type> caught = selected(length_compositions_years(i), length_compositions_seasons(i),
                                   length_compositions_curves(i));
    vector<Type> lengths(bins);
    lengths.setZero();
    for (int a = 0; a < ages; a++)
      for (int b = 0; b < bins; b++)
        lengths(b) += caught(a) * length_compositions_keys(length_compositions_key(i), a, b);
    lp += multinomial(lengths, counts, length_compositions_least(i), bins - 1);
  }

  for (int i = 0; i < parent_offspring_cohorts.size(); i++) {
    int cohort = parent_offspring_cohorts(i);
    Type chance = 2 * phi(cohort, parent_offspring_ages(i)) / tro(cohort);
    lp += matches(parent_offspring_observed(i), parent_offspring_trials(i), chance);
  }

  vector<Type> parents(ages);
  for (int i = 0, now = 0; i < half_siblings_older.size(); i++) {
    int older = half_siblings_older(i), younger = half_siblings_younger(i);
    if (i == 0 || older != half_siblings_older(i - 1)) {
      for (int a = 0; a < ages; a++) parents(a) = present(older, 0, a) * phi(older, a);
      now = older;
    }
    for (; now < younger; now++) {
      parents *= vector<Type>(survival.row(now));
      parents(oldest) += parents(oldest - 1);
      for (int a = oldest - 1; a > 0; a--) parents(a) = parents(a - 1);
      parents(0) = 0;
    }
    Type output = (parents * vector<Type>(phi.row(younger))).sum();
    Type chance = false_negative_factor * 4 * output / (tro(older) * tro(younger));
    lp += matches(half_siblings_observed(i), half_siblings_trials(i), chance);
  }

  for (int i = 0; i < gene_tags_years.size(); i++) {
    Type chance = gene_tags_released(i) / present(gene_tags_years(i), 0, gene_tags_ages(i));
    lp += matches(gene_tags_observed(i), gene_tags_trials(i), chance);
  }
  return -lp;
}
