// The 2016 assessment: one region, double-normal selectivity, modified Ricker recruitment.
// Arrays come flat, in C order. A "node" is a position among all the parameters' values.
#include <TMB.hpp>
#define EACH(i, n) for (int i = 0; i < (n); i++)

template <class Type> Type above(Type x, Type floor) { return CppAD::CondExpGt(x, floor, x, floor); }

template <class Type> Type objective_function<Type>::operator()() {
  DATA_IVECTOR(sizes);
  const int Y = sizes[0], S = sizes[1], G = sizes[2], A = sizes[3], L = sizes[4], K = sizes[5],
            C = sizes[6], R = sizes[7];
  DATA_VECTOR(stated); DATA_IVECTOR(estimated); DATA_IVECTOR(scale); DATA_IVECTOR(formulas);
  PARAMETER_VECTOR(working);
  vector<Type> v = stated;
  EACH(i, working.size())
    v[estimated[i]] = scale[i] == 1 ? exp(working[i]) : scale[i] == 2 ? 10 / sqrt(-working[i]) : working[i];
  EACH(i, formulas.size() / 6) {
    const int *f = &formulas[6 * i];
    v[f[0]] = (v[f[1]] * v[f[2]] + Type(f[5]) * v[f[3]]) / v[f[4]];
  }
  Type nll = 0;

  // Growth, maturity and mortality.
  DATA_IVECTOR(growth); DATA_VECTOR(reference_age); DATA_VECTOR(old_sd_weight); DATA_VECTOR(lengths);
  DATA_VECTOR(edges); DATA_IVECTOR(maturity); DATA_IVECTOR(mortality); DATA_VECTOR(old_weight);
  DATA_VECTOR(spawns);
  std::vector<matrix<Type>> key(2 * S * G, matrix<Type>(A, L));
  matrix<Type> mass(S * G, L), spawning(S * G, A), M(S, A);
  EACH(s, S) EACH(a, A) M(s, a) = v[mortality[s]] + (v[mortality[S + s]] - v[mortality[s]]) * old_weight[s * A + a];
  EACH(i, S * G) {
    auto p = [&](int which) { return v[growth[which * S * G + i]]; };
    EACH(l, L) mass(i, l) = 1e-3 * p(6) * pow(lengths[l], p(7));
    EACH(t, 2) EACH(a, A) {
      Type mean = above(p(0) * (1 - exp(-p(1) * (a + 0.5 * t - p(2)))) / (1 - exp(-p(1) * (reference_age[i] - p(2)))), Type(1e-3));
      Type sd = above(a ? p(4) + (p(5) - p(4)) * old_sd_weight[a] : p(3), Type(1e-3));
      Type below = 0, log_mean = log(mean), slope = mean / sd;
      EACH(l, L) {
        Type next = l == L - 1 ? Type(1) : pnorm((log(edges[l + 1]) - log_mean) * slope);
        key[t * S * G + i](a, l) = next - below;
        below = next;
      }
    }
    EACH(a, A) {
      Type mature = 0, weight = 0;
      if (spawns[i * A + a] > 0) EACH(l, L) {
        mature += key[i](a, l) * invlogit((lengths[l] - v[maturity[i / G]]) / v[maturity[S + i / G]]);
        weight += key[i](a, l) * mass(i, l);
      }
      spawning(i, a) = mature * weight;
    }
  }

  // Selectivity: rows are blends of curves.
  DATA_IVECTOR(shape); DATA_IVECTOR(height); DATA_VECTOR(blend);
  std::vector<matrix<Type>> at_length(S * G), at_age(2 * S * G), selected_mass(2 * S * G);
  EACH(s, S) EACH(g, G) {
    matrix<Type> curves(L, C), heavy(L, C);
    EACH(c, C) {
      int n = (s * C + c) * G + g, all = S * C * G;
      Type left = -0.5 / pow(v[shape[n]], 2), right = -0.5 / pow(v[shape[all + n]], 2), peak = v[shape[2 * all + n]];
      EACH(l, L) {
        Type gap = lengths[l] - peak;
        curves(l, c) = v[height[n]] * exp(CppAD::CondExpLe(gap, Type(0), left, right) * gap * gap);
        heavy(l, c) = curves(l, c) * mass(s * G + g, l);
      }
    }
    auto blended = [&](const matrix<Type> &by_curve) {
      matrix<Type> rows = matrix<Type>::Zero(by_curve.rows(), R);
      EACH(r, R) EACH(c, C) if (blend[(s * R + r) * C + c] != 0) rows.col(r) += blend[(s * R + r) * C + c] * by_curve.col(c);
      return rows;
    };
    at_length[s * G + g] = blended(curves);
    EACH(t, 2) {
      int i = (t * S + s) * G + g;
      at_age[i] = blended(atomic::matmul(key[i], curves));
      selected_mass[i] = blended(atomic::matmul(key[i], heavy));
    }
  }

  // The history.
  DATA_IVECTOR(recruitment); DATA_IVECTOR(residual); DATA_VECTOR(residual_sd); DATA_VECTOR(has_residual);
  DATA_VECTOR(catches); DATA_IVECTOR(row); DATA_SCALAR(limit); DATA_VECTOR(penalty);
  array<Type> N(A, G, S, Y), U(A, G, S, Y), F(K, S, Y);
  matrix<Type> log_biomass(S, Y), log_depletion(S, Y), log_recruits(S, Y);
  EACH(s, S) {
    Type unfished = v[recruitment[s]], h = v[recruitment[S + s]], gamma = v[recruitment[2 * S + s]], per_recruit = 0;
    vector<Type> alive(A), half(A);
    EACH(a, A) half[a] = exp(-M(s, a) / 2);
    EACH(a, A) alive[a] = a ? alive[a - 1] * half[a - 1] * half[a - 1] : Type(1.0 / G);
    alive[A - 1] /= 1 - half[A - 1] * half[A - 1];
    EACH(g, G) EACH(a, A) per_recruit += alive[a] * spawning(s * G + g, a);
    EACH(g, G) EACH(a, A) N(a, g, s, 0) = alive[a] * unfished / per_recruit;
    EACH(y, Y) {
      Type B = 0, sd = residual_sd[y * S + s], deviation = v[residual[y * S + s]];
      EACH(g, G) EACH(a, A - 1) B += N(a + 1, g, s, y) * spawning(s * G + g, a + 1);
      Type x = above(B / unfished, Type(1e-30));
      Type recruits = unfished / per_recruit * x * exp(log(5 * h) * (1 - pow(x, gamma)) / (1 - pow(Type(5), -gamma)));
      recruits *= exp(deviation - has_residual[y * S + s] * sd * sd / 2);
      nll += pow(deviation / sd, 2) / 2;
      log_biomass(s, y) = log(B); log_depletion(s, y) = log(x); log_recruits(s, y) = log(recruits);
      EACH(g, G) N(0, g, s, y) = recruits / G;
      matrix<Type> demand = matrix<Type>::Zero(G, A), taken = demand;
      Type wanted = 0, caught = 0;
      EACH(k, K) {
        Type own = catches[(y * S + s) * K + k], exploitable = 0;
        F(k, s, y) = 0;
        if (own == 0) continue;
        int r = row[(y * S + s) * K + k];
        EACH(g, G) EACH(a, A) exploitable += selected_mass[(S + s) * G + g](a, r) * (N(a, g, s, y) * half[a]);
        F(k, s, y) = own / above(exploitable, Type(1e-12));
        wanted += own;
        EACH(g, G) EACH(a, A) {
          demand(g, a) += at_age[(S + s) * G + g](a, r) * F(k, s, y);
          taken(g, a) += selected_mass[(S + s) * G + g](a, r) * F(k, s, y);
        }
      }
      EACH(g, G) EACH(a, A) {
        Type excess = above(demand(g, a) - limit, Type(0));
        Type u = U(a, g, s, y) = demand(g, a) - excess + excess / sqrt(1 + pow(2 * excess / (1 - limit), 2));
        caught += taken(g, a) * N(a, g, s, y) * half[a] * above(u, limit) / (limit + excess);
        if (y + 1 < Y) {
          Type survivors = N(a, g, s, y) * (1 - u) * half[a] * half[a];
          if (a + 1 < A) N(a + 1, g, s, y + 1) = survivors; else N(a, g, s, y + 1) += survivors;
        }
      }
      nll += penalty[0] * pow(log((caught + 1e-6) / (wanted + 1e-6)), 2);
    }
    nll += penalty[1] * pow(above(v[mortality[S + s]] - v[mortality[s]], Type(0)), 2);
  }
  EACH(i, S * G) nll += penalty[2] * pow(above(v[growth[4 * S * G + i]] - v[growth[5 * S * G + i]], Type(0)), 2);
  DATA_IVECTOR(prior_node); DATA_VECTOR(prior_centre); DATA_VECTOR(prior_sd);
  EACH(i, prior_node.size()) nll += pow((log(v[prior_node[i]]) - prior_centre[i]) / prior_sd[i], 2) / 2;

  // A sample is a year, species, row of selectivity, timing of the key, and removal or -1.
  DATA_IVECTOR(samples); DATA_VECTOR(elapsed);
  auto met = [&](int i, int g, bool by_effort) {
    const int *at = &samples[5 * i];
    vector<Type> numbers(A);
    Type effort = by_effort && at[4] >= 0 ? F(at[4], at[1], at[0]) : Type(1);
    EACH(a, A) numbers[a] = effort * N(a, g, at[1], at[0]) * exp(-M(at[1], a) * elapsed[i]) * (1 - U(a, g, at[1], at[0]) * elapsed[i]);
    return numbers;
  };
  auto table = [&](int i, int g) { return (samples[5 * i + 3] * S + samples[5 * i + 1]) * G + g; };
  auto biomass = [&](int i) {
    Type total = 0;
    EACH(g, G) total += (met(i, g, false) * selected_mass[table(i, g)].col(samples[5 * i + 2]).array()).sum();
    return above(total, Type(1e-30));
  };

  // Indices. Kinds: 0 CPUE, 1 survey, 2 combined CPUE.
  DATA_IVECTOR(kind); DATA_IVECTOR(member); DATA_VECTOR(log_index); DATA_VECTOR(sampling);
  DATA_IVECTOR(gear_ratio); DATA_IVECTOR(extra_variance); DATA_VECTOR(minimum_sd);
  DATA_IVECTOR(zones); DATA_IVECTOR(q_ratio); DATA_VECTOR(zone_catch);
  const int I = member.size(), Z = q_ratio.size();
  EACH(series, kind.size()) {
    Type count = 0, precision = 0, sum = 0, squares = 0, logs = 0;
    EACH(i, I) if (member[i] == series) {
      Type predicted = biomass(i) * v[gear_ratio[i]];
      if (kind[series] == 2) {
        int z = i - (I - Z);
        Type mixed = zone_catch[Z + z] / (v[zones[2]] * biomass(I + z));
        Type shallow = (zone_catch[z] / predicted - v[zones[1]] * v[zones[3]] * mixed) / (v[zones[0]] * (1 - v[zones[3]]));
        predicted = v[q_ratio[z]] * (zone_catch[z] + zone_catch[Z + z]) / above(mixed + shallow, Type(1e-30));
      }
      Type variance = kind[series] == 1 ? sampling[i] + v[extra_variance[i]] : Type(1), error = log_index[i] - log(predicted);
      count += 1; precision += 1 / variance; sum += error / variance; squares += error * error / variance; logs += log(variance);
    }
    if (kind[series] != 2) squares -= sum * sum / precision;
    Type variance = above(squares / count, minimum_sd[series] * minimum_sd[series]);
    nll += kind[series] == 1 ? (logs + squares) / 2 : (count * log(variance) + squares / variance) / 2;
  }

  // Compositions: series, two samples or -1, whether by age; and each sex and size's cell.
  DATA_IVECTOR(composition); DATA_IVECTOR(cell); DATA_IVECTOR(group); DATA_VECTOR(root_observed);
  DATA_VECTOR(series_weight);
  const int P = composition.size() / 4, W = root_observed.size() / P;
  matrix<Type> total = matrix<Type>::Zero(series_weight.size(), G + 1), counted = total;
  EACH(c, P) {
    vector<Type> amounts = vector<Type>::Zero(W);
    EACH(part, 2) if (composition[4 * c + 1 + part] >= 0) EACH(g, G) {
      int i = composition[4 * c + 1 + part], r = samples[5 * i + 2];
      matrix<Type> numbers = met(i, g, true).matrix().transpose();
      if (composition[4 * c + 3]) EACH(a, A) amounts[cell[(c * G + g) * L + a]] += numbers(0, a) * at_age[table(i, g)](a, r);
      else {
        matrix<Type> by_length = atomic::matmul(numbers, key[table(i, g)]);
        EACH(l, L) amounts[cell[(c * G + g) * L + l]] += by_length(0, l) * at_length[samples[5 * i + 1] * G + g](l, r);
      }
    }
    Type all = above(amounts.sum(), Type(1e-100));
    EACH(w, W) if (group[c * W + w] >= 0) {
      total(composition[4 * c], group[c * W + w]) += pow(root_observed[c * W + w] - sqrt(amounts[w] / all + 1e-10), 2);
      counted(composition[4 * c], group[c * W + w]) += 1;
    }
  }
  EACH(series, total.rows()) EACH(g, G + 1) if (counted(series, g) > 0) {
    Type variance = total(series, g) / counted(series, g) + 1e-10;
    nll += series_weight[series] * (counted(series, g) * log(variance) + total(series, g) / variance) / 2;
  }

  // Age-length keys: sample, sex, first and last length, ageing-error matrix.
  DATA_IVECTOR(aged); DATA_VECTOR(ages_read); DATA_VECTOR(ageing_error); DATA_SCALAR(key_weight);
  std::map<int, vector<Type>> numbers_met;
  EACH(n, aged.size() / 5) {
    const int *at = &aged[5 * n], which = at[0] * G + at[1];
    if (!numbers_met.count(which)) numbers_met[which] = met(at[0], at[1], true);
    vector<Type> true_ages = vector<Type>::Zero(A);
    for (int l = at[2]; l <= at[3]; l++) true_ages += key[table(at[0], at[1])].col(l).array();
    true_ages = true_ages * numbers_met[which] + 1e-30;
    Type all = true_ages.sum(), fish = ages_read.segment(n * A, A).sum();
    EACH(read, A) if (ages_read[n * A + read] > 0) {
      Type expected = 0, count = ages_read[n * A + read];
      EACH(a, A) if (ageing_error[(at[4] * A + a) * A + read] > 0) expected += true_ages[a] * ageing_error[(at[4] * A + a) * A + read];
      nll += key_weight * count * (log(count / fish + 1e-10) - log(expected / all + 1e-10));
    }
  }
  ADREPORT(log_biomass); ADREPORT(log_depletion); ADREPORT(log_recruits);
  return nll;
}
