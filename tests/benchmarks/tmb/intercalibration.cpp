// Paired hauls: each station's spectrum, each haul's nugget and white noise, and the gears' +S and -S.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts); DATA_VECTOR(log_effort);
  PARAMETER(log_sigma_spectrum); PARAMETER(logit_phi); PARAMETER(log_sigma_white);
  PARAMETER(log_sigma_nugget); PARAMETER(log_sigma_selectivity);
  PARAMETER_VECTOR(spectrum); PARAMETER_VECTOR(nugget); PARAMETER_VECTOR(white); PARAMETER_VECTOR(steps);
  const int classes = steps.size();
  Type nll = 0, phi = invlogit(logit_phi), sd = exp(log_sigma_nugget);
  vector<Type> selectivity(classes);
  for (int k = 0; k < classes; k++) {
    selectivity[k] = k ? selectivity[k - 1] + exp(log_sigma_selectivity) * steps[k] : 10 * steps[k];
    nll -= dnorm(steps[k], Type(0), Type(1), true);
  }
  for (int i = 0; i < spectrum.size(); i++)
    nll -= i % classes ? dnorm(spectrum[i], spectrum[i - 1], exp(log_sigma_spectrum), true)
                       : dnorm(spectrum[i], Type(0), Type(10), true);
  for (int i = 0; i < counts.size(); i++) {
    int haul = i / classes, k = i % classes;
    nll -= k ? dnorm(nugget[i], phi * nugget[i - 1], sd * sqrt(1 - phi * phi), true) : dnorm(nugget[i], Type(0), sd, true);
    nll -= dnorm(white[i], Type(0), exp(log_sigma_white), true);
    Type log_mean = log_effort[haul] + spectrum[haul / 2 * classes + k] + nugget[i] + white[i] + (haul % 2 ? -1 : 1) * selectivity[k];
    nll += exp(log_mean) - counts[i] * log_mean + lgamma(counts[i] + 1);
  }
  vector<Type> log_ratio = 2 * selectivity;
  ADREPORT(log_ratio);
  return nll;
}
