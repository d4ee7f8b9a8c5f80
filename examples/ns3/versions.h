// What differs between releases of ns-3.

#pragma once

#include <ns3/matrix-based-channel-model.h>
#include <ns3/spectrum-signal-parameters.h>
#include <ns3/spectrum-value.h>

namespace ns3
{

/// A cluster's coefficient from one antenna of the mast to a terminal's only one. Nested vectors became a
/// matrix in 3.38.
inline std::complex<double>
Coefficient(const MatrixBasedChannelModel::ChannelMatrix& matrix, size_t antenna, size_t cluster)
{
#if __has_include(<ns3/matrix-array.h>)
    return matrix.m_channel(0, antenna, cluster);
#else
    return matrix.m_channel[0][antenna][cluster];
#endif
}

inline size_t
Clusters(const MatrixBasedChannelModel::ChannelMatrix& matrix)
{
#if __has_include(<ns3/matrix-array.h>)
    return matrix.m_channel.GetNumPages();
#else
    return matrix.m_channel[0][0].size();
#endif
}

/// The watts in what a propagation model returns: a spectrum until 3.40, and then a whole signal.
inline double
Watts(const SpectrumValue& density)
{
    return Integral(density);
}

inline double
Watts(const SpectrumSignalParameters& signal)
{
    return Integral(*signal.psd);
}

} // namespace ns3
