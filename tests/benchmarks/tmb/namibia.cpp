// The Namibian assessment of examples/namibia, for any number of years.
#include <TMB.hpp>

template <class Type>
vector<Type> logistic_at_age(Type age_50, Type width_95, int ages) {
  vector<Type> s(ages);
  for (int a = 0; a < ages; a++) s(a) = 1 / (1 + exp(-log(Type(19)) * (a - age_50) / width_95));
  return s / s(ages - 1);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(mortality);
  DATA_VECTOR(maturity);
  DATA_MATRIX(mass);      // year, age
  DATA_MATRIX(mid_mass);
  DATA_VECTOR(catches);
  DATA_MATRIX(blend);     // year, period: weights of the periods' selectivities
  DATA_MATRIX(index);     // series, year: 0 where there is none
  DATA_MATRIX(variance);
  DATA_VECTOR(weight);    // series
  DATA_IVECTOR(follows);  // series: 0 summer, 1 winter, 2 the fleet
  DATA_INTEGER(new_q);    // the first year of the first series' second q
  DATA_ARRAY(groups);     // source as in `follows`, year, age group: 0 where there is none
  PARAMETER(log_k);
  PARAMETER_VECTOR(residual);  // from the third year
  PARAMETER_VECTOR(age_50);
  PARAMETER_VECTOR(width_95);
  PARAMETER(log_q_change);

  int years = catches.size(), ages = mortality.size();
  Type h = 0.7, k = exp(log_k), nll = 0;
  matrix<Type> periods(age_50.size(), ages);
  for (int p = 0; p < age_50.size(); p++) {
    periods.row(p) = logistic_at_age(age_50(p), width_95(p), ages);
    nll += 2 * pow(age_50(p) - 2, 2) + 2 * pow(width_95(p) - 2, 2);
  }
  matrix<Type> selectivity = blend * periods;
  vector<Type> survey = logistic_at_age(Type(0.95), Type(0.15), ages), half = exp(-mortality / 2);
  vector<Type> n(ages);
  n(0) = 1;
  for (int a = 1; a < ages; a++) n(a) = n(a - 1) * exp(-mortality(a - 1));
  n(ages - 1) /= 1 - exp(-mortality(ages - 1));
  Type r0 = k / (n * maturity * vector<Type>(mass.row(0))).sum();
  n *= r0;

  matrix<Type> biomass(3, years);
  array<Type> met(3, years, ages);
  for (int y = 0; y < years; y++) {
    vector<Type> w = mass.row(y), mid_w = mid_mass.row(y), s = selectivity.row(y);
    Type b = (n * maturity * w).sum();
    n(0) = 4 * h * r0 * b / (k * (1 - h) + (5 * h - 1) * b) * (y > 1 ? exp(residual(y - 2)) : Type(1));
    vector<Type> middle = n * half;
    Type exploitable = (middle * s * mid_w).sum(), f = catches(y) / exploitable;
    f = CppAD::CondExpGt(f, Type(0.95), Type(0.95), f);
    nll += 1e4 * pow(f * exploitable / catches(y) - 1, 2);
    vector<Type> summer = n * survey, winter = middle * survey * (1 - f * s / 2);
    summer(0) = 0;
    biomass(0, y) = (summer * w).sum();
    biomass(1, y) = (winter * mid_w).sum();
    biomass(2, y) = exploitable * (1 - f / 2);
    for (int a = 0; a < ages; a++) {
      met(0, y, a) = summer(a);
      met(1, y, a) = winter(a);
      met(2, y, a) = middle(a) * s(a);
    }
    vector<Type> alive = middle * half * (1 - f * s);
    for (int a = 1; a < ages; a++) n(a) = alive(a - 1);
    n(ages - 1) += alive(ages - 1);
  }
  Type next_spawners = (n * maturity * vector<Type>(mass.row(years - 1))).sum();
  REPORT(next_spawners);

  for (int i = 0; i < index.rows(); i++) {
    Type sum = 0, precision = 0;
    vector<Type> error(years);
    for (int y = 0; y < years; y++) {
      if (!(index(i, y) > 0)) continue;
      error(y) = log(index(i, y) / biomass(follows(i), y)) - (i == 0 && y >= new_q ? log_q_change : Type(0));
      sum += error(y) / variance(i, y);
      precision += 1 / variance(i, y);
    }
    for (int y = 0; y < years; y++)
      if (index(i, y) > 0) nll += weight(i) * pow(error(y) - sum / precision, 2) / variance(i, y) / 2;
  }
  for (int source = 0; source < 3; source++) {
    Type squares = 0;
    int count = 0, minus = source == 2 ? 2 : 1;
    for (int y = 0; y < years; y++) {
      vector<Type> p(ages);
      p.setZero();
      bool is_sampled = false;
      for (int a = 0; a < ages; a++) is_sampled |= groups(source, y, a) > 0;
      if (!is_sampled) continue;
      for (int a = 0; a < ages; a++) p(std::min(std::max(a, minus), 7)) += met(source, y, a);
      p /= p.sum();
      for (int a = minus; a <= 7; a++) {
        if (!(groups(source, y, a) > 0)) continue;
        squares += groups(source, y, a) * pow(log(groups(source, y, a) / p(a)), 2);
        count++;
      }
    }
    nll += count * log(squares / count) / 2;
  }
  nll += (residual * residual).sum() / (2 * 0.49);
  return nll + pow((log_q_change - log(1.10517)) / 0.04525, 2) / 2;
}
