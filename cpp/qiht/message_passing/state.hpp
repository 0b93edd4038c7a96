// One signal's messages, on their way from the output step through the LMMSE step to the denoiser
// and back. Each step passes on only what it has added.
#pragma once

#include <optional>

#include "qiht/lmmse/step.hpp"
#include "qiht/message_passing/output_step.hpp"
#include "qiht/message_passing/whiteness.hpp"
#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class MessageState {
 public:
  MessageState(const Call<T>& call, Size n, Size lane)
      : belief(lane, n, call.problem.shape.signal_parts),
        call_(call),
        parts_(call.problem.shape.signal_parts),
        x_size_(n * parts_),
        z_size_(call.problem.shape.m * call.problem.shape.measurement_parts),
        output_(call.problem.channel, call.instrument.balance, call.problem.shape.m,
                call.problem.shape.measurement_parts),
        estimate_(x_size_),
        from_prior_(x_size_),
        cavity_(z_size_),
        from_bins_(z_size_) {}

  void begin(Size own_signal, Denoiser<T>& denoiser) {
    signal = own_signal;
    const double power = output_.begin(call_.observed(signal));
    // A signal that diverged may have left NaN in the padding.
    for (Padded<T>* array : {&cavity_.mean, &from_bins_.mean, &from_prior_.mean, &estimate_,
                             &belief.mean, &belief.variance}) {
      array->fill(0);
    }
    cavity_.variance = power;
    from_prior_.variance = first_variance_ = power * z_size() / x_size();
    belief.unit = call_.entry_unit(signal) / call_.instrument.balance.columns[0];
    denoiser.begin(belief.lane, from_prior_.variance, z_size() / x_size());
    iterations_ = 0;
    most_step_share_ = 1;
  }

  // Poses the LMMSE problem, in the arrays that will hold its messages.
  LmmseProblem<T>& output_step(T* scratch) {
    output_.apply(cavity_, scratch);
    if (iterations_ == 0) {
      from_bins_.mean.copy(cavity_.mean);
      from_bins_.variance = cavity_.variance;
    } else {
      from_bins_.approach_cautiously(cavity_.mean, cavity_.variance, step_share());
    }
    lmmse_.r.copy(from_prior_.mean);
    lmmse_.q.copy(from_bins_.mean);
    lmmse_.regularisation = from_bins_.variance / from_prior_.variance;
    return lmmse_;
  }

  // With d degrees of freedom, the LMMSE step adds to the prior's message r the noisy signal
  // r + (x - r) n / d, and to the bins' message q the cavity q - (q - B x) m / (m - d).
  void after_lmmse_step(const Spectrum<T>& spectrum) {
    constexpr double kMostInflation = 2.0;  // Of the variance, after a step that is too long.
    // Each such step also shortens the later ones by this factor, down to the next share.
    constexpr double kBackOff = 0.7;
    constexpr double kShortestStep = 0.4;
    const DegreesOfFreedom degrees(spectrum, parts_, lmmse_.regularisation);
    const double open_z = degrees.undecided(z_size());
    mix(1, from_bins_.mean, -z_size() / open_z, lmmse_.q, cavity_.mean);
    cavity_.variance = from_bins_.variance * degrees.decided / open_z;

    // The step x - r has the expected energy d var(r).
    step_excess_ = dot(lmmse_.r, lmmse_.r) / (from_prior_.variance * degrees.decided);
    // With more measurements than unknowns the step can be all but sure, and the limit keeps its
    // variance positive.
    const double open_x = std::max(degrees.undecided(x_size()), 1e-9 * degrees.decided);
    mix(1, from_prior_.mean, x_size() / degrees.decided, lmmse_.r, belief.noisy.mean);
    belief.noisy.variance = from_prior_.variance * open_x / degrees.decided;
    // A step that is clearly longer is the start of an oscillation. The variance is raised to
    // match, so that the denoiser does not take errors for signal.
    if (iterations_ > 0 && step_excess_ > kLongStep) {
      belief.noisy.variance *= std::min(step_excess_ / kLongStep, kMostInflation);
      most_step_share_ = std::max(kBackOff * step_share(), kShortestStep);
    }
  }

  // With the divergence a, the denoiser adds (estimate - a noisy) / (1 - a). Returns the reason to
  // stop, if there is one.
  std::optional<Status> after_denoising_step() {
    // Nearer to one, the division by 1 - a would amplify the error of a.
    constexpr double kMostDivergence = 0.95;
    // Even a run that has not slowed considers flips then.
    constexpr std::int64_t kFlipsAtLatest = 20;
    const Message<T>& noisy = belief.noisy;
    uncertainty_ = belief.divergence * noisy.variance * x_size();
    const double size = dot(belief.mean, belief.mean);
    if (!(uncertainty_ + size + from_prior_.variance + cavity_.variance <
          kBlownUp * (x_size() + z_size())))
      return Status::kDiverged;
    std::swap(belief.mean, estimate_);
    Padded<T>& scratch = belief.mean;
    mix(1, scratch, -1, estimate_, scratch);
    change_ = dot(scratch, scratch);

    const double kept = std::clamp(belief.divergence, 1e-6, kMostDivergence);
    mix(1 / (1 - kept), estimate_, -kept / (1 - kept), noisy.mean, scratch);
    from_prior_.approach(scratch, std::max(noisy.variance * kept / (1 - kept), 1e-24),
                         step_share());
    if (++iterations_ == kLate) late_norm_ = std::sqrt(size);

    const RecoverOptions& options = call_.options;
    constexpr double kRounding = 30 * std::numeric_limits<T>::epsilon();
    const double allowed = options.tol * options.tol * uncertainty_ + kRounding * kRounding * size;
    if (output_.awaits_flips()) {
      // A large measurement is called corrupted only once the prior has slowed down.
      if (change_ <= allowed + kSlow * uncertainty_ || iterations_ >= kFlipsAtLatest)
        output_.consider_flips(predictions().kurtosis() < kHeavyTails);
    } else if (options.tol > 0 && iterations_ >= kFewestIterations && change_ <= allowed) {
      return Status::kTolerance;
    }
    return iterations_ >= options.max_iter ? std::optional(Status::kMaxIter) : std::nullopt;
  }

  // Whether the errors have been what message passing takes them for: white Gaussian noise, of
  // about the size that its variances say. The estimate is in the results.
  bool assumptions_hold(const Spectrum<T>& spectrum) const {
    // The tests are strict for a rough estimate, since the fit would do nearly as well. They are
    // also strict if the entries are alike only after balancing, since an error on a weak column is
    // then huge.
    constexpr double kRough = 0.15;  // A relative squared error, of -8 dB.
    const bool strict = !(call_.relative_squared_error(signal) < kRough) ||
                        call_.set_outcomes[signal] == SetOutcome::kTooManyAlikeWhenBalanced;
    const Whiteness z = predictions();
    // A unitary operator sees everything and confuses no entries, so errors that are correlated
    // show only that its measurements are unequally precise. No other method shares a support as
    // well.
    const bool unitary_group =
        call_.problem.entries.group > 1 && spectrum.orthogonal && z_size_ == x_size_;
    if (!has_settled() || (!unitary_group && is_aligned(z, strict))) return false;
    const bool orthogonal = call_.columns_nearly_orthogonal(signal);
    if (removes_little()) return orthogonal || z.uncorrelated();  // Then any kind of noise will do.

    const double most = most_chi_squared(std::min(x_size(), z_size()));
    if (!(step_excess_ < most)) return false;
    if (orthogonal && !strict && most * step_excess_ > 1)
      return true;  // Such columns whiten any error.
    // A denoiser with the divergence a removes about the share 1 - a of the noise's energy.
    const auto removed_at = [noisy = belief.noisy.mean.data(), clean = estimate_.data()](Size j) {
      return noisy[j] - clean[j];
    };
    const Whiteness removed(x_size_ / parts_, parts_, removed_at);
    const double expected = belief.noisy.variance * (1 - belief.divergence);
    return removed.power() < most * expected && (unitary_group || removed.uncorrelated()) &&
           removed.gaussian();
  }

  // Whether the search might do far better. A Kronecker product can trap message passing at a wrong
  // sparse estimate. That takes directions which the measurements alone leave open, and it shows as
  // a long wander or as great certainty at the end.
  bool may_be_trapped(const Spectrum<T>& spectrum) const {
    constexpr double kVerySure = 0.01;  // A relative squared error.
    // Iterations. A run that finds the right support takes fewer.
    constexpr std::int64_t kWander = 40;
    constexpr double kFewOpen = 0.01;  // Of the directions.
    const DegreesOfFreedom alone(spectrum, parts_, from_bins_.variance / first_variance_);
    return alone.undecided(x_size()) > kFewOpen * x_size() &&
           (iterations_ > kWander || call_.relative_squared_error(signal) < kVerySure);
  }

  // Takes a diverged signal's evidence away from its group.
  void silence() {
    belief.noisy.mean.fill(0);
    belief.noisy.variance = kBlownUp;
  }

  const Padded<T>& estimate() const { return estimate_; }

  Summary summary(Status status) const {
    Summary own{Method::kMessagePassing, status, iterations_, output_.noise_variance()};
    own.flips = output_.flips();
    own.offsets = output_.channel().offsets();
    own.amplitude_variance = output_.amplitude_variance();
    return own;
  }

  Belief<T> belief;
  Size signal = 0;

 private:
  // The first updates can be small only because the messages are still vague.
  static constexpr std::int64_t kFewestIterations = 3;
  // A sound run has nearly ended by this iteration.
  static constexpr std::int64_t kLate = 50;
  // The energy of the LMMSE step, over what the variances foretell, that chance seldom reaches.
  static constexpr double kLongStep = 1.3;
  static constexpr double kHeavyTails = 6;  // The kurtosis of a Laplace distribution.
  // A kurtosis of the predictions that shows a few of them to hold most of the signal.
  static constexpr double kAligned = 10;
  static constexpr double kSlow = 0.09;  // An update of 0.3 standard deviations.

  double x_size() const { return static_cast<double>(x_size_); }
  double z_size() const { return static_cast<double>(z_size_); }

  bool removes_little() const {
    // The denoiser then removes under a tenth of the noise, too little to test.
    constexpr double kLittle = 0.9;
    return belief.divergence > kLittle;
  }

  // An estimate that still grows or shrinks late in the run is not as sure as it says. And if the
  // prior removes little, the flips of a run that never ends may stand for the estimate's errors.
  bool has_settled() const {
    constexpr double kDrift = 9;  // Three standard deviations.
    const double drift = std::sqrt(dot(estimate_, estimate_)) - late_norm_;
    if (iterations_ > kLate && drift * drift > kDrift * uncertainty_) return false;
    return !(removes_little() && iterations_ >= 2 * kLate && output_.flips() * z_size() > 1);
  }

  // An operator that is aligned with the signal puts most of it into a few measurements, or into
  // neighbouring ones. What it does not see is then unlike what it does.
  bool is_aligned(const Whiteness& z, bool strict) const {
    const bool sparse = call_.problem.samples == nullptr;
    if (!strict) return z.kurtosis() > kAligned && (!sparse || z_size_ < x_size_);
    // An exact SVD allows for rows that resemble each other, so only a harmful correlation counts.
    if (call_.instrument.offers_svd) return !(z.uncorrelated() && z.gaussian());
    const bool columns_tested = call_.set_outcomes[signal] != SetOutcome::kUntried;
    return !z.plainly_white() || (columns_tested && !call_.columns_nearly_orthogonal(signal));
  }

  Whiteness predictions() const {
    return {call_.problem.shape.m, call_.problem.shape.measurement_parts,
            [mean = cavity_.mean.data()](Size i) { return mean[i]; }};
  }

  // The share of the way that a message moves to a new one.
  double step_share() const {
    // The first iterations make long strides, and need no damping.
    constexpr std::int64_t kUndamped = 5;
    constexpr double kStep = 0.8;  // Later ones would oscillate, on a problem of finite size.
    return std::min(most_step_share_, iterations_ < kUndamped ? 1 : kStep);
  }

  const Call<T>& call_;
  int parts_;
  Size x_size_;
  Size z_size_;
  OutputStep<T> output_;
  Padded<T> estimate_;
  Message<T> from_prior_;
  Message<T> cavity_;
  Message<T> from_bins_;
  LmmseProblem<T> lmmse_{belief.noisy.mean, cavity_.mean};
  std::int64_t iterations_ = 0;
  double most_step_share_ = 1;
  double first_variance_ = 1;  // Of an entry, before any measurement.
  double step_excess_ = 1;
  double change_ = 0;
  double late_norm_ = 0;
  double uncertainty_ = 0;
};

}  // namespace qiht
