// A controller sounds a cell, has beampick decide, and applies the beams a moment later, when the terminals
// have moved on. It prints the secret bits that were promised beside those that ns-3 delivers.

#include "beampick.h"
#include "cell.h"

#include <ns3/command-line.h>

#include <cstdio>
#include <deque>
#include <numeric>

using namespace ns3;

constexpr double POWER_DBM = 30;    // in each sub-band
constexpr double NOISE_DBM = -105;  // thermal in a sub-band, with a noise figure of 7 dB
constexpr double MEMORY = 20;       // decisions over which fairness averages a user's rate
constexpr double LEAST_RATE = 1e-3; // bounds the weight of a user whom no beam can serve
constexpr double ROUNDING = 1e-6;   // bit/s/Hz

struct Options
{
    std::string url = "http://127.0.0.1:8000";
    uint32_t users = 6;
    uint32_t chains = 12;
    uint32_t subbands = 4;
    uint32_t drops = 5;
    uint32_t soundings = 40;
    uint32_t history = 12;
    double snrDb = 20;
    double speedKmh = 3;
    Time period = MicroSeconds(2500);
    Time delay = MicroSeconds(2500);
    bool jam = true;
    bool fair = true;
};

/// Sums over the decisions: each user's secrecy rate, and last the WSSR.
struct Tally
{
    std::vector<double> promised;
    std::vector<double> delivered;
};

class Controller
{
  public:
    Controller(const Options& options, beampick::Client& client, Tally& tally)
        : m_options(options),
          m_client(client),
          m_tally(tally),
          m_cell(options.subbands),
          m_eavesdropper(m_cell.NewTerminal(options.speedKmh / 3.6)),
          m_recentRates(options.users, 1)
    {
        while (m_users.size() < options.users)
        {
            m_users.push_back(m_cell.NewTerminal(options.speedKmh / 3.6));
        }
    }

    /// Decides too, once it has enough soundings. The latest comes first.
    void Sound()
    {
        m_userSoundings.push_front(m_cell.Sound(m_users, m_options.snrDb));
        m_eavesdropperSoundings.push_front(m_cell.Sound({m_eavesdropper}, m_options.snrDb));
        if (m_userSoundings.size() == m_options.history)
        {
            Decide();
            m_userSoundings.pop_back();
            m_eavesdropperSoundings.pop_back();
        }
    }

  private:
    /// Simulated time stands still during the call: `delay` says how long deciding takes in the model.
    void Decide()
    {
        const std::vector<double> weights = Weights();
        beampick::Json request = {
            {"user_channels", beampick::Encode(m_userSoundings)},
            {"eavesdropper_channels", beampick::Encode(m_eavesdropperSoundings)},
            {"rf_chains", m_options.chains},
            {"power_dbm", POWER_DBM},
            {"noise_dbm", NOISE_DBM},
            {"artificial_noise", m_options.jam},
            {"weights", weights},
            {"initial_antennas", m_antennas},
            {"timeout_ms", 60000}, // never reached, so that a run repeats whatever the machine's load
        };
        if (m_options.history == 1) // stale beams: the sounding is taken for the channel
        {
            request["user_channels"] = beampick::Encode(m_userSoundings[0]);
            request["eavesdropper_channels"] = beampick::Encode(m_eavesdropperSoundings[0]);
        }
        else
        {
            for (uint32_t t = 0; t < m_options.history; ++t)
            {
                request["sounding_age_ms"].push_back(1e3 * (m_options.delay + m_options.period * t).GetSeconds());
            }
        }
        const beampick::Json answer = m_client.Solve(request);
        answer.at("selected_antennas").get_to(m_antennas);
        Simulator::Schedule(m_options.delay, &Controller::Apply, this, answer, weights);
    }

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

    /// A user's secret bits arrive if it decodes its code rate, and no more than its leakage rate leaks.
    void Apply(beampick::Json answer, std::vector<double> weights)
    {
        const auto beams = beampick::Decode<beampick::Band>(answer.at("beamformers"));
        const auto noise =
            m_options.jam ? beampick::Decode<beampick::Band>(answer.at("noise_beams")) : beampick::Band(beams.size());
        for (size_t k = 0; k < m_users.size(); ++k)
        {
            double decoded = 0;
            double leaked = 0;
            for (size_t f = 0; f < beams.size(); ++f)
            {
                decoded += Rate(m_users[k], k, beams[f], noise[f], f, /* cancels = */ false) / beams.size();
                leaked += Rate(m_eavesdropper, k, beams[f], noise[f], f, /* cancels = */ true) / beams.size();
            }
            const beampick::Json& user = answer.at("users").at(k);
            const double promised = user.at("secrecy_rate");
            const bool holds = decoded > user.at("code_rate").get<double>() - ROUNDING &&
                               leaked < user.at("leakage_rate").get<double>() + ROUNDING;
            m_recentRates[k] += (promised * holds - m_recentRates[k]) / MEMORY;
            m_tally.promised[k] += promised;
            m_tally.delivered[k] += promised * holds;
            m_tally.promised.back() += weights[k] * promised;
            m_tally.delivered.back() += weights[k] * promised * holds;
        }
    }

    /// Of one user's beam at a terminal. An eavesdropper `cancels` the others' beams, as beampick assumes.
    double Rate(const Radio& terminal,
                size_t user,
                const beampick::Matrix& beams,
                const beampick::Matrix& noise,
                size_t subband,
                bool cancels) const
    {
        double disturbance = pow(10, (NOISE_DBM - 30) / 10);
        for (size_t other = 0; other < m_users.size(); ++other)
        {
            disturbance += other == user || cancels ? 0 : m_cell.Received(terminal, beams, other, subband);
        }
        for (size_t column = 0; !noise.empty() && column < noise[0].size(); ++column)
        {
            disturbance += m_cell.Received(terminal, noise, column, subband);
        }
        return log2(1 + m_cell.Received(terminal, beams, user, subband) / disturbance);
    }

    const Options m_options;
    beampick::Client& m_client;
    Tally& m_tally;
    Cell m_cell;
    Radio m_eavesdropper;
    std::vector<Radio> m_users;
    std::deque<beampick::Band> m_userSoundings;
    std::deque<beampick::Band> m_eavesdropperSoundings;
    std::vector<int> m_antennas; // the last selection, from which the next search starts
    std::vector<double> m_recentRates;
};

void
Run(const Options& options)
{
    beampick::Client client(options.url);
    Tally tally{std::vector<double>(options.users + 1), std::vector<double>(options.users + 1)};
    for (uint32_t drop = 0; drop < options.drops; ++drop)
    {
        Controller controller(options, client, tally);
        for (uint32_t i = 0; i < options.history - 1 + options.soundings; ++i)
        {
            Simulator::Schedule(options.period * i, &Controller::Sound, &controller);
        }
        Simulator::Run();
        Simulator::Destroy();
    }

    const uint32_t decisions = options.drops * options.soundings;
    std::printf("Mean secrecy rate in bit/s/Hz over %u decisions at %g km/h\n", decisions, options.speedKmh);
    std::printf("user    promised   delivered\n");
    for (size_t k = 0; k <= options.users; ++k)
    {
        std::printf("%-4s  %10.6f  %10.6f\n",
                    k < options.users ? std::to_string(k).c_str() : "WSSR",
                    tally.promised[k] / decisions,
                    tally.delivered[k] / decisions);
    }
}

int
main(int argc, char* argv[])
{
    Options options;
    CommandLine command;
    command.AddValue("url", "The beampick service", options.url);
    command.AddValue("users", "Terminals to serve", options.users);
    command.AddValue("chains", "RF chains, for the mast's 32 antennas", options.chains);
    command.AddValue("subbands", "Sub-bands of 1.44 MHz", options.subbands);
    command.AddValue("drops", "Runs, each with new terminals", options.drops);
    command.AddValue("soundings", "Those in a run that are followed by a decision", options.soundings);
    command.AddValue("history", "Soundings in a request: 4 to 64, or 1 for stale beams", options.history);
    command.AddValue("snr", "Of a sounding, in dB", options.snrDb);
    command.AddValue("speed", "Of every terminal, in km/h", options.speedKmh);
    command.AddValue("period", "From one sounding to the next", options.period);
    command.AddValue("delay", "From a sounding to the use of its beams", options.delay);
    command.AddValue("jam", "Whether to allow artificial noise", options.jam);
    command.AddValue("fair", "Proportionally fair weights, or else equal ones", options.fair);
    command.Parse(argc, argv);
    if (!options.users || !options.subbands || !options.drops || !options.soundings || !options.history)
    {
        std::fprintf(stderr, "--users, --subbands, --drops, --soundings and --history must be at least 1\n");
        return EXIT_FAILURE;
    }

    try
    {
        Run(options);
    }
    catch (const std::exception& error)
    {
        std::fprintf(stderr, "%s\n", error.what());
        Simulator::Destroy();
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
