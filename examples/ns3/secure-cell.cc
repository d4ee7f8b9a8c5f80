// A controller sends soundings and feedback to a live cell of beampick's, while the terminals move on.
// It prints the secret bits that were promised beside those that ns-3 delivers.

#include "beampick.h"
#include "cell.h"

#include <ns3/command-line.h>

#include <chrono>
#include <cstdio>
#include <random>
#include <utility>

using namespace ns3;
using beampick::Json;

constexpr double POWER_DBM = 30;    // in each sub-band
constexpr double NOISE_DBM = -105;  // thermal in a sub-band, with a noise figure of 7 dB
constexpr double MEMORY = 50;       // blocks over which fairness averages a user's rate
constexpr double LEAST_RATE = 1e-3; // bounds the weight of a user whom no beam can serve
constexpr double ROUNDING = 1e-6;   // bit/s/Hz
constexpr uint32_t LEARNING = 12;   // periods of soundings before the first block

struct Options
{
    std::string url = "http://127.0.0.1:8000";
    uint32_t users = 6;
    uint32_t chains = 12;
    uint32_t subbands = 4;
    uint32_t drops = 5;
    uint32_t blocks = 100;
    double snrDb = 20;
    double speedKmh = 3;
    Time period = MicroSeconds(2500);
    Time delay;
    bool fair = true;
};

/// Secrecy rates, summed over the blocks.
struct Tally
{
    double promised = 0;
    double delivered = 0;
};

class Controller
{
  public:
    Controller(const Options& options, beampick::Client& client, std::vector<Tally>& tallies)
        : m_options(options),
          m_client(client),
          m_tallies(tallies)
    {
        for (size_t t = 0; t <= options.users; ++t)
        {
            m_names.push_back(t < options.users ? "ue" + std::to_string(t) : "eve");
            m_terminals.push_back(m_cell.NewTerminal(options.speedKmh / 3.6));
        }
    }

    void Run()
    {
        const Time start = m_options.period * LEARNING;
        for (uint32_t block = 0; block < m_options.blocks; ++block)
        {
            Simulator::Schedule(start + MilliSeconds(block), &Controller::Send, this);
        }
        Simulator::ScheduleNow(&Controller::Sound, this);
        Simulator::ScheduleNow(&Controller::Decide, this, Json());
        Simulator::Stop(start + MilliSeconds(m_options.blocks));
        Simulator::Run();
        m_client.Call("DELETE", "/v1/cells/" + m_cellName);
    }

  private:
    void Sound()
    {
        for (size_t t = 0; t < m_terminals.size(); ++t)
        {
            m_news["soundings"] += {
                {"terminal", m_names[t]},
                {"time_ms", Simulator::Now().ToDouble(Time::MS)},
                {"channels", beampick::Encode(m_cell.Sound(m_terminals[t], m_options.snrDb))},
            };
        }
        Simulator::Schedule(m_options.period, &Controller::Sound, this);
    }

    /// Puts the answer that has just arrived to use, and asks for beams for the step after this one.
    void Decide(Json arrived)
    {
        m_inUse = arrived;
        m_usedFrom = std::max(Simulator::Now() + m_step, m_usedFrom + MicroSeconds(1)); // it must not go back
        Json request = {
            {"time_ms", m_usedFrom.ToDouble(Time::MS)},
            {"hold_ms", m_step.ToDouble(Time::MS)},
            {"subcarriers", m_options.subbands},
            {"eavesdroppers", Json::array({m_names.back()})},
            {"rf_chains", m_options.chains},
            {"power_dbm", POWER_DBM},
            {"noise_dbm", NOISE_DBM},
            {"artificial_noise", true},
            {"timeout_ms", 60000}, // never reached, so that a fixed delay repeats whatever the machine's load
        };
        for (size_t k = 0; k < m_options.users; ++k)
        {
            request["users"] += m_names[k];
            request["weights"] += m_options.fair ? 1 / std::max(m_recentRates[k], LEAST_RATE) : 1;
        }
        request.update(std::exchange(m_news, Json::object()));

        // Simulated time stands still during the call, so its answer is held back for as long as it took.
        const auto started = std::chrono::steady_clock::now();
        Json answer = m_client.Solve(request, m_cellName);
        const std::chrono::duration<double> took = std::chrono::steady_clock::now() - started;
        m_step = m_options.delay.IsStrictlyPositive() ? m_options.delay : Seconds(took.count());
        answer["time_ms"] = request["time_ms"]; // by which feedback names it
        Simulator::Schedule(m_step, &Controller::Decide, this, answer);
    }

    /// A user's secret bits arrive if it decodes its code rate, and no more than its leakage rate leaks.
    void Send()
    {
        for (size_t k = 0; k < m_inUse["users"].size(); ++k)
        {
            const Json& user = m_inUse["users"][k];
            const double promised = user.at("secrecy_rate");
            const bool decoded = Rate(k, k) > user.at("code_rate").get<double>() - ROUNDING;
            const bool secret = Rate(m_options.users, k) < user.at("leakage_rate").get<double>() + ROUNDING;
            const double delivered = decoded && secret ? promised : 0;
            m_news["feedback"] +=
                {{"terminal", m_names[k]}, {"time_ms", m_inUse["time_ms"]}, {"decoded", decoded}};
            m_recentRates[k] += (delivered - m_recentRates[k]) / MEMORY;
            m_tallies[k].promised += promised;
            m_tallies[k].delivered += delivered;
        }
    }

    /// Of one user's beam at a terminal. The eavesdropper cancels the others' beams, as beampick assumes.
    double Rate(size_t terminal, size_t user) const
    {
        const auto beams = beampick::Decode<beampick::Band>(m_inUse.at("beamformers"));
        const auto noise = beampick::Decode<beampick::Band>(m_inUse.at("noise_beams"));
        const Radio& radio = m_terminals[terminal];
        double rate = 0;
        for (size_t f = 0; f < beams.size(); ++f)
        {
            double disturbance = pow(10, (NOISE_DBM - 30) / 10);
            for (size_t other = 0; other < m_options.users && terminal == user; ++other)
            {
                disturbance += other == user ? 0 : m_cell.Received(radio, beams[f], other, f);
            }
            for (size_t column = 0; column < noise[f][0].size(); ++column)
            {
                disturbance += m_cell.Received(radio, noise[f], column, f);
            }
            rate += log2(1 + m_cell.Received(radio, beams[f], user, f) / disturbance) / beams.size();
        }
        return rate;
    }

    const Options m_options;
    beampick::Client& m_client;
    std::vector<Tally>& m_tallies;
    const std::string m_cellName = std::to_string(std::random_device()()); // runs may share a service
    Cell m_cell{m_options.subbands};
    std::vector<Radio> m_terminals; // the users, and last the eavesdropper
    std::vector<std::string> m_names;
    std::vector<double> m_recentRates = std::vector<double>(m_options.users, 1);
    Json m_news; // soundings and feedback since the last call
    Json m_inUse;
    Time m_step = m_options.period; // what the last decision took, and the next is expected to
    Time m_usedFrom;
};

void
Run(const Options& options)
{
    beampick::Client client(options.url);
    std::vector<Tally> tallies(options.users);
    for (uint32_t drop = 0; drop < options.drops; ++drop)
    {
        Controller(options, client, tallies).Run();
        Simulator::Destroy();
    }

    const uint32_t blocks = options.drops * options.blocks;
    std::printf("Mean secrecy rate in bit/s/Hz over %u blocks at %g km/h\n", blocks, options.speedKmh);
    std::printf("user    promised   delivered\n");
    Tally sum;
    for (size_t k = 0; k < options.users; ++k)
    {
        std::printf("%-4zu%12.2f%12.2f\n", k, tallies[k].promised / blocks, tallies[k].delivered / blocks);
        sum.promised += tallies[k].promised;
        sum.delivered += tallies[k].delivered;
    }
    std::printf("sum %12.2f%12.2f\n", sum.promised / blocks, sum.delivered / blocks);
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
    command.AddValue("blocks", "In a run, one every millisecond", options.blocks);
    command.AddValue("snr", "Of a sounding, in dB", options.snrDb);
    command.AddValue("speed", "Of every terminal, in km/h", options.speedKmh);
    command.AddValue("period", "From one sounding to the next", options.period);
    command.AddValue("delay", "What a decision takes, or 0 for its real round trip", options.delay);
    command.AddValue("fair", "Proportionally fair weights, or else equal ones", options.fair);
    command.Parse(argc, argv);
    if (!options.users || !options.subbands || !options.drops || !options.blocks || options.period <= Time())
    {
        std::fprintf(stderr, "--users, --subbands, --drops, --blocks and --period must be above 0\n");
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
