#include "qiht/api/recover.hpp"

#include "qiht/analysis/operands.hpp"
#include "qiht/doubt/recoding.hpp"
#include "qiht/posterior/channel.hpp"
#include "qiht/recover/driver.hpp"

namespace qiht {

template <class T>
void recover(const RecoverProblem<T>& problem, const Instrument<T>& instrument,
             const RecoverOptions& options, const RecoverResults<T>& results, const Poll& poll) {
  if (problem.signals == 0) return;
  const Call<T> call(problem, instrument, options, results);
  Driver<T>(call, poll).run();
  check_codings<T>(
      *instrument.op, instrument.column_norms,
      {problem.shape, problem.signals, problem.quantizer, problem.codes, problem.missing},
      options.threads, poll, results.doubt, results.coding);
}

template <class T>
void recover(const RecoverProblem<T>& problem, const Operands<T>& matrices,
             const RecoverOptions& options, const RecoverResults<T>& results, const Poll& poll) {
  const Shape& shape = problem.shape;
  for_each_operator<T>(
      matrices, problem.signals, options.threads, poll, [&](const Share<T>& share) {
        const Instrument<T> instrument = share.study.instrument(
            problem.keeps_units(), shape.signal_parts < shape.measurement_parts);
        recover(problem.some(share.first, share.count), instrument,
                {options.tol, options.max_iter, share.threads},
                results.from(share.first, shape, problem.entries.bits()), share.poll);
      });
}

template <class T>
double likelihood_slopes(const ChannelModel& model, const Code* codes, const T* means, Size count,
                         T* slopes, T* curvatures) {
  Channel<T> channel(model, count, 1);
  channel.observe(Observed<T>{codes, nullptr, nullptr});
  Padded<T> z(count);
  std::copy_n(means, count, z.data());
  typename Channel<T>::Moments moments(count);
  moments.inverse_std.fill(1);
  channel.find_moments(z, model.flips.value_or(0), moments);
  std::copy_n(moments.truncated_mean.data(), count, slopes);
  std::copy_n(moments.variance_reduction.data(), count, curvatures);
  return channel.log_likelihood(z, model.flips.value_or(0), moments);
}

template void recover(const RecoverProblem<float>&, const Instrument<float>&, const RecoverOptions&,
                      const RecoverResults<float>&, const Poll&);
template void recover(const RecoverProblem<double>&, const Instrument<double>&,
                      const RecoverOptions&, const RecoverResults<double>&, const Poll&);
template void recover(const RecoverProblem<float>&, const Operands<float>&, const RecoverOptions&,
                      const RecoverResults<float>&, const Poll&);
template void recover(const RecoverProblem<double>&, const Operands<double>&, const RecoverOptions&,
                      const RecoverResults<double>&, const Poll&);
template double likelihood_slopes(const ChannelModel&, const Code*, const float*, Size, float*,
                                  float*);
template double likelihood_slopes(const ChannelModel&, const Code*, const double*, Size, double*,
                                  double*);

}  // namespace qiht
