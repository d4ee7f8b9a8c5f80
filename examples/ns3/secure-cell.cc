// A controller sounds a cell, has beampick decide, and applies the beams a moment later, when the terminals
// have moved on. It prints the rates that were promised beside those that ns-3 delivers.

#include "beampick.h"
#include "cell.h"

#include <ns3/command-line.h>

#include <cstdio>
#include <numeric>

using namespace ns3;

constexpr double POWER_DBM = 30;    // in each sub-band
constexpr double NOISE_DBM = -105;  // thermal in a sub-band, with a noise figure of 7 dB
constexpr double MEMORY = 20;       // soundings over which fairness averages a user's rate
constexpr double LEAST_RATE = 1e-3; // bounds the weight of a user whom no beam can serve

struct Options
{
    std::string url = "http://127.0.0.1:8000";
    uint32_t users = 6;
    uint32_t chains = 4;
    uint32_t subbands = 4;
    uint32_t soundings = 200;
    double speedKmh = 3;
    Time period = MilliSeconds(5);
    Time delay = MilliSeconds(1);
    bool fair = true;
};

class Controller
{
  public:
    explicit Controller(const Options& options)
        : m_options(options),
          m_client(options.url),
          m_cell(options.subbands),
          m_eavesdropper(m_cell.NewTerminal(options.speedKmh / 3.6)),
          m_recentRates(options.users, 1),
          m_promised(options.users + 1),
          m_delivered(options.users + 1)
    {
        while (m_users.size() < options.users)
        {
            m_users.push_back(m_cell.NewTerminal(options.speedKmh / 3.6));
        }
    }

    /// Simulated time stands still during the call: `delay` says how long deciding takes in the model.
    void Decide()
    {
        const std::vector<double> weights = Weights();
        const beampick::Json answer = m_client.Solve({
            {"user_channels", beampick::Encode(m_cell.Sound(m_users))},
            {"eavesdropper_channels", beampick::Encode(m_cell.Sound({m_eavesdropper}))},
            {"rf_chains", m_options.chains},
            {"power_dbm", POWER_DBM},
            {"noise_dbm", NOISE_DBM},
            {"weights", weights},
            {"initial_antennas", m_antennas},
            {"timeout_ms", 60000}, // never reached, so that a run repeats whatever the machine's load
        });
        answer.at("selected_antennas").get_to(m_antennas);
        Simulator::Schedule(m_options.delay, &Controller::Apply, this, answer, weights);
    }

    void Report() const
    {
        std::printf("Mean secrecy rate in bit/s/Hz over %u soundings at %g km/h\n",
                    m_options.soundings,
                    m_options.speedKmh);
        std::printf("user    promised   delivered\n");
        for (size_t k = 0; k <= m_users.size(); ++k)
        {
            std::printf("%-4s  %10.6f  %10.6f\n",
                        k < m_users.size() ? std::to_string(k).c_str() : "WSSR",
                        m_promised[k] / m_options.soundings,
                        m_delivered[k] / m_options.soundings);
        }
    }

  private:
    /// Proportional fairness: the inverse of each user's recent rate, scaled to a mean of 1.
    std::vector<double> Weights() const
    {
        std::vector<double> weights;
        for (double rate : m_recentRates)
        {
            weights.push_back(m_options.fair ? 1 / std::max(rate, LEAST_RATE) : 1);
        }
        const double mean = std::accumulate(weights.begin(), weights.end(), 0.0) / weights.size();
        for (double& weight : weights)
        {
            weight /= mean;
        }
        return weights;
    }

    void Apply(beampick::Json answer, std::vector<double> weights)
    {
        const auto beams = beampick::Decode<beampick::Band>(answer.at("beamformers"));
        m_promised.back() += answer.at("wssr").get<double>();
        for (size_t k = 0; k < m_users.size(); ++k)
        {
            double rate = 0;
            for (size_t f = 0; f < beams.size(); ++f)
            {
                rate += SecrecyRate(k, beams[f], f) / beams.size();
            }
            m_recentRates[k] += (rate - m_recentRates[k]) / MEMORY;
            m_promised[k] += answer.at("users").at(k).at("secrecy_rate").get<double>();
            m_delivered[k] += rate;
            m_delivered.back() += weights[k] * rate;
        }
    }

    /// The eavesdropper is taken to cancel the other users' beams, as beampick assumes.
    double SecrecyRate(size_t user, const beampick::Matrix& beams, size_t subband) const
    {
        const auto snr = [&](const Radio& terminal, size_t column) {
            PhasedArrayModel::ComplexVector beam;
            for (const auto& antenna : beams)
            {
                beam.push_back(antenna[column]);
            }
            return m_cell.Received(terminal, beam, subband) / pow(10, (NOISE_DBM - 30) / 10);
        };
        double interference = 0;
        for (size_t other = 0; other < m_users.size(); ++other)
        {
            interference += other == user ? 0 : snr(m_users[user], other);
        }
        const double sinr = snr(m_users[user], user) / (1 + interference);
        return std::max(0.0, log2(1 + sinr) - log2(1 + snr(m_eavesdropper, user)));
    }

    const Options m_options;
    beampick::Client m_client;
    Cell m_cell;
    Radio m_eavesdropper;
    std::vector<Radio> m_users;
    std::vector<int> m_antennas; // the last selection, from which the next search starts
    std::vector<double> m_recentRates;
    std::vector<double> m_promised; // sums over the soundings: each user's rate, and last the WSSR
    std::vector<double> m_delivered;
};

int
main(int argc, char* argv[])
{
    Options options;
    CommandLine command;
    command.AddValue("url", "The beampick service", options.url);
    command.AddValue("users", "Terminals to serve", options.users);
    command.AddValue("chains", "RF chains, for the mast's 32 antennas", options.chains);
    command.AddValue("subbands", "Sub-bands of 1.44 MHz", options.subbands);
    command.AddValue("soundings", "Length of the run", options.soundings);
    command.AddValue("speed", "Of every terminal, in km/h", options.speedKmh);
    command.AddValue("period", "From one sounding to the next", options.period);
    command.AddValue("delay", "From a sounding to the use of its beams", options.delay);
    command.AddValue("fair", "Proportionally fair weights, or else equal ones", options.fair);
    command.Parse(argc, argv);
    if (options.users == 0 || options.subbands == 0 || options.soundings == 0)
    {
        std::fprintf(stderr, "--users, --subbands and --soundings must be at least 1\n");
        return EXIT_FAILURE;
    }

    int status = EXIT_SUCCESS;
    try
    {
        Controller controller(options);
        for (uint32_t i = 0; i < options.soundings; ++i)
        {
            Simulator::Schedule(options.period * i, &Controller::Decide, &controller);
        }
        Simulator::Run();
        controller.Report();
    }
    catch (const std::exception& error)
    {
        std::fprintf(stderr, "%s\n", error.what());
        status = EXIT_FAILURE;
    }
    Simulator::Destroy();
    return status;
}
