// Solves on exact channels without a cell, and prints each user's SINR: as answered, and as ns-3 has it.

#include "beampick.h"
#include "cell.h"

#include <cstdio>

using namespace ns3;

int
main(int, char* argv[])
{
    constexpr double NOISE_W = 3e-14;
    Cell cell(2);
    const std::vector<Radio> users = {cell.NewTerminal(20), cell.NewTerminal(20), cell.NewTerminal(0)};
    Simulator::Stop(MilliSeconds(7)); // so that Doppler shifts count
    Simulator::Run();

    beampick::Band channels(2);
    for (const Radio& user : users)
    {
        const beampick::Matrix rows = cell.Sound(user, 300);
        channels[0].push_back(rows[0]);
        channels[1].push_back(rows[1]);
    }
    const beampick::Json rows = beampick::Encode(channels);
    const auto answer = beampick::Client(argv[1]).Solve(
        {{"user_channels", rows}, {"rf_chains", 4}, {"power_w", 1}, {"noise_w", NOISE_W}});
    const auto beams = beampick::Decode<beampick::Band>(answer["beamformers"]);

    for (size_t k = 0; k < users.size(); ++k)
    {
        double sinr = 0;
        for (size_t f = 0; f < beams.size(); ++f)
        {
            double interference = 0;
            for (size_t other = 0; other < users.size(); ++other)
            {
                interference += other == k ? 0 : cell.Received(users[k], beams[f], other, f);
            }
            sinr += cell.Received(users[k], beams[f], k, f) / (NOISE_W + interference) / beams.size();
        }
        std::printf("%.10g %.10g\n", answer["users"][k]["sinr"].get<double>(), sinr);
    }
    Simulator::Destroy();
}
