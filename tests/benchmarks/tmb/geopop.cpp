// GeoPop, with the spectrum at the surveys' times only, as hakesim has it.
#include <TMB.hpp>
#define EACH(i, n) for (int i = 0; i < (n); i++)

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts); DATA_VECTOR(log_effort); DATA_IVECTOR(cell); DATA_IVECTOR(survey);
  DATA_IVECTOR(survey_year); DATA_IVECTOR(survey_step); DATA_VECTOR(years); DATA_VECTOR(lengths);
  DATA_IVECTOR(links); DATA_VECTOR(eigenvalues); DATA_SCALAR(level); DATA_SCALAR(length_unit);
  PARAMETER_VECTOR(point); PARAMETER_VECTOR(field); PARAMETER_VECTOR(nugget); PARAMETER_VECTOR(spectrum);
  const int S = lengths.size(), Y = years.size(), C = eigenvalues.size(), V = survey_year.size();
  vector<Type> p = exp(point);
  Type l50 = point[0] * length_unit, z = point[3], width = lengths[1] - lengths[0];
  Type rho = exp(-width / p[6]), fresh = sqrt(1 - rho * rho), nll = 0;

  // The field: innovations over size and then time, and the Markov field over cells.
  Type precision = (1 / (eigenvalues + p[7])).mean() / p[8];
  vector<Type> by_size(field.size()), white(field.size());
  EACH(i, field.size()) by_size[i] = i % S ? (field[i] - rho * field[i - 1]) / fresh : field[i];
  EACH(t, Y) {
    Type kept = t ? exp(-(years[t] - years[t - 1]) / p[5]) : Type(0), sd = sqrt(1 - kept * kept);
    EACH(c, C) EACH(s, S) {
      int i = (c * Y + t) * S + s;
      white[i] = t ? (by_size[i] - kept * by_size[i - S]) / sd : by_size[i];
    }
    nll += Type(C * S) * log(sd);
  }
  nll += precision * p[7] * (white * white).sum() / 2 + Type(C * Y * (S - 1)) * log(fresh);
  EACH(k, links.size() / 2) EACH(i, Y * S)
    nll += precision * pow(white[links[2 * k] * Y * S + i] - white[links[2 * k + 1] * Y * S + i], 2) / 2;
  nll += -Type(Y * S) * log(precision * (eigenvalues + p[7])).sum() / 2 + field.size() * log(2 * M_PI) / 2;

  // The spectrum's stationary covariance, by doubling.
  Type moved = p[2] / width / 32, memory = exp(Type(-1.0 / 16));
  matrix<Type> step = matrix<Type>::Zero(S, S), settled = step, covariance(V * S, V * S);
  EACH(s, S) {
    step(s, s) = s ? 1 - moved : memory;
    if (s) step(s, s - 1) = moved;
    settled(s, s) = s ? p[4] : 1 - memory * memory;
  }
  std::vector<matrix<Type>> powers{step};
  EACH(k, 13) {
    settled += atomic::matmul(atomic::matmul(powers[k], settled), matrix<Type>(powers[k].transpose()));
    powers.push_back(atomic::matmul(powers[k], powers[k]));
  }
  EACH(later, V) {
    matrix<Type> gap = matrix<Type>::Identity(S, S);
    EACH(k, 13) if (later && (survey_step[later] - survey_step[later - 1]) >> k & 1) gap = atomic::matmul(gap, powers[k]);
    covariance.block(later * S, later * S, S, S) = settled;
    EACH(earlier, later) {
      matrix<Type> block = atomic::matmul(gap, matrix<Type>(covariance.block((later - 1) * S, earlier * S, S, S)));
      covariance.block(later * S, earlier * S, S, S) = block;
      covariance.block(earlier * S, later * S, S, S) = block.transpose();
    }
  }
  nll += density::MVNORM(matrix<Type>(covariance.array() + Type(100)))(spectrum);

  vector<Type> mean = level - (lengths - lengths[0]) * z / p[2] - log(1 + exp(-log(9.0) * (lengths - l50) / p[1]));
  EACH(i, counts.size()) {
    int haul = i / S, s = i % S;
    nll -= s ? dnorm(nugget[i], rho * nugget[i - 1], sqrt(p[9]) * fresh, true) : dnorm(nugget[i], Type(0), sqrt(p[9]), true);
    Type log_mean = log_effort[haul] + mean[s] + spectrum[survey[haul] * S + s] + nugget[i] +
                    field[(cell[haul] * Y + survey_year[survey[haul]]) * S + s];
    nll += exp(log_mean) - counts[i] * log_mean + lgamma(counts[i] + 1);
  }
  return nll;
}
