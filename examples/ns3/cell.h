// The radio side: a mast and single-antenna terminals on ns-3's TR 38.901 urban macro channel.

#pragma once

#include "beampick.h"
#include "versions.h"

#include <ns3/channel-condition-model.h>
#include <ns3/constant-velocity-mobility-model.h>
#include <ns3/node.h>
#include <ns3/simulator.h>
#include <ns3/spectrum-signal-parameters.h>
#include <ns3/three-gpp-antenna-model.h>
#include <ns3/three-gpp-channel-model.h>
#include <ns3/three-gpp-propagation-loss-model.h>
#include <ns3/three-gpp-spectrum-propagation-loss-model.h>
#include <ns3/uinteger.h>
#include <ns3/uniform-planar-array.h>

namespace ns3
{

constexpr double CARRIER_HZ = 3.5e9;
constexpr double SUBBAND_HZ = 1.44e6; // four resource blocks at 30 kHz
constexpr double LIGHT_M_S = 3e8;     // as ns-3 rounds it
constexpr uint32_t ROWS = 4;          // of the mast's antennas
constexpr uint32_t COLUMNS = 8;

struct Radio
{
    Ptr<MobilityModel> mobility;
    Ptr<PhasedArrayModel> array;
};

class Cell
{
  public:
    explicit Cell(size_t subbands)
    {
        auto condition = CreateObject<ThreeGppUmaChannelConditionModel>();
        m_pathLoss->SetFrequency(CARRIER_HZ);
        m_pathLoss->SetChannelConditionModel(condition);
        m_clusters->SetFrequency(CARRIER_HZ);
        m_clusters->SetScenario("UMa");
        m_clusters->SetChannelConditionModel(condition);
        m_fading->SetChannelModel(m_clusters);

        m_mast = NewRadio({0, 0, 25}, {0, 0, 0}, ROWS, COLUMNS);
        m_mast.array->SetAntennaElement(CreateObject<ThreeGppAntennaModel>());

        Bands bands;
        for (size_t f = 0; f < subbands; ++f)
        {
            const double centre = CARRIER_HZ + (f - (subbands - 1) / 2.0) * SUBBAND_HZ;
            bands.push_back({centre - SUBBAND_HZ / 2, centre, centre + SUBBAND_HZ / 2});
        }
        m_spectrum = Create<SpectrumModel>(bands);
    }

    /// A terminal somewhere in the mast's sector, which moves in a straight line.
    Radio NewTerminal(double speedMps)
    {
        const double range = m_random->GetValue(50, 250);
        const double bearing = m_random->GetValue(-M_PI / 3, M_PI / 3);
        const double heading = m_random->GetValue(-M_PI, M_PI);
        Radio terminal = NewRadio({range * cos(bearing), range * sin(bearing), 1.5},
                                  {speedMps * cos(heading), speedMps * sin(heading), 0},
                                  1,
                                  1);
        PhasedArrayModel::ComplexVector weight(1); // {1} would be a length from 3.38 on, and a weight of 0
        weight[0] = 1;
        terminal.array->SetBeamformingVector(weight);
        PathGain(terminal); // ns-3 draws a link's shadowing anew on its second use, even at rest
        return terminal;
    }

    /// The present channel with noise, [sub-band][antenna]. The terminal receives row · beam.
    beampick::Matrix Sound(const Radio& terminal, double snrDb) const
    {
        beampick::Matrix channel;
        for (auto band = m_spectrum->Begin(); band != m_spectrum->End(); ++band)
        {
            channel.push_back(WithNoise(Row(terminal, band->fc), snrDb));
        }
        return channel;
    }

    /// The watts that a terminal now receives of a beam, by ns-3's own propagation: Sound has no part in it.
    double Received(const Radio& terminal, const beampick::Matrix& beams, size_t column, size_t subband) const
    {
        PhasedArrayModel::ComplexVector beam(beams.size()); // in √W
        for (size_t m = 0; m < beams.size(); ++m)
        {
            beam[m] = beams[m][column];
        }
        m_mast.array->SetBeamformingVector(beam);
        auto signal = Create<SpectrumSignalParameters>();
        signal->psd = Create<SpectrumValue>(m_spectrum);
        (*signal->psd)[subband] = PathGain(terminal) / SUBBAND_HZ;
        return Watts(*m_fading->CalcRxPowerSpectralDensity(signal,
                                                           m_mast.mobility,
                                                           terminal.mobility,
                                                           m_mast.array,
                                                           terminal.array));
    }

  private:
    static Radio NewRadio(Vector position, Vector velocity, uint32_t rows, uint32_t columns)
    {
        auto mobility = CreateObject<ConstantVelocityMobilityModel>();
        mobility->SetPosition(position);
        mobility->SetVelocity(velocity);
        CreateObject<Node>()->AggregateObject(mobility);
        auto array = CreateObject<UniformPlanarArray>();
        array->SetAttribute("NumRows", UintegerValue(rows));
        array->SetAttribute("NumColumns", UintegerValue(columns));
        return {mobility, array};
    }

    std::vector<beampick::Complex> WithNoise(std::vector<beampick::Complex> row, double snrDb) const
    {
        double variance = 0;
        for (const auto& entry : row)
        {
            variance += std::norm(entry) / row.size() / pow(10, snrDb / 10) / 2;
        }
        for (auto& entry : row)
        {
            entry += sqrt(variance) * beampick::Complex{m_normal->GetValue(), m_normal->GetValue()};
        }
        return row;
    }

    double PathGain(const Radio& terminal) const
    {
        return pow(10, m_pathLoss->CalcRxPower(0, m_mast.mobility, terminal.mobility) / 10);
    }

    /// ns-3 keeps a coefficient for each cluster, and leaves its delay and Doppler shift to the reader.
    /// The mast is first in every call to the model, so it is the transmitter, where the angles depart.
    std::vector<beampick::Complex> Row(const Radio& terminal, double hertz) const
    {
        const auto matrix =
            m_clusters->GetChannel(m_mast.mobility, terminal.mobility, m_mast.array, terminal.array);
        const auto paths = m_clusters->GetParams(m_mast.mobility, terminal.mobility);
        const Vector velocity = terminal.mobility->GetVelocity();
        const double amplitude = sqrt(PathGain(terminal));

        std::vector<beampick::Complex> row(ROWS * COLUMNS);
        for (size_t n = 0; n < Clusters(*matrix); ++n)
        {
            const double azimuth = DegreesToRadians(paths->m_angle[MatrixBasedChannelModel::AOA_INDEX][n]);
            const double zenith = DegreesToRadians(paths->m_angle[MatrixBasedChannelModel::ZOA_INDEX][n]);
            const double approach = sin(zenith) * (cos(azimuth) * velocity.x + sin(azimuth) * velocity.y);
            const double dopplerHz = approach * CARRIER_HZ / LIGHT_M_S;
            const double turns = dopplerHz * Simulator::Now().GetSeconds() - hertz * paths->m_delay[n];
            for (size_t m = 0; m < row.size(); ++m)
            {
                row[m] += Coefficient(*matrix, m, n) * std::polar(amplitude, 2 * M_PI * turns);
            }
        }
        return row;
    }

    Ptr<ThreeGppPropagationLossModel> m_pathLoss = CreateObject<ThreeGppUmaPropagationLossModel>();
    Ptr<ThreeGppChannelModel> m_clusters = CreateObject<ThreeGppChannelModel>();
    Ptr<ThreeGppSpectrumPropagationLossModel> m_fading = CreateObject<ThreeGppSpectrumPropagationLossModel>();
    Ptr<UniformRandomVariable> m_random = CreateObject<UniformRandomVariable>();
    Ptr<NormalRandomVariable> m_normal = CreateObject<NormalRandomVariable>();
    Ptr<SpectrumModel> m_spectrum;
    Radio m_mast;
};

} // namespace ns3
