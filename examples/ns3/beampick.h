// A client of the beampick service, to copy into your own simulator.
// It needs C++17, nlohmann/json and libcurl (link with -lcurl), and nothing of ns-3.
//
//   beampick::Client client("http://127.0.0.1:8000");
//   auto answer = client.Solve({{"user_channels", beampick::Encode(h)},
//                               {"rf_chains", 6}, {"power_dbm", 10}, {"noise_dbm", -120}});
//   auto beams = beampick::Decode<beampick::Matrix>(answer["beamformers"]);

#pragma once

#include <curl/curl.h>
#include <nlohmann/json.hpp>

#include <complex>
#include <cstdlib>
#include <memory>
#include <regex>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

namespace beampick
{

using Json = nlohmann::json;
using Complex = std::complex<double>;
using Matrix = std::vector<std::vector<Complex>>; // channels [terminal][antenna], beams [antenna][stream]
using Band = std::vector<Matrix>;                 // one for each subcarrier

/// A Matrix, a Band or a list of those, as a request takes it: rows of [re, im] pairs.
template <typename Array>
Json
Encode(const Array& array)
{
    if constexpr (std::is_same_v<Array, Complex>)
    {
        return Json::array({array.real(), array.imag()});
    }
    else
    {
        Json list = Json::array();
        for (const auto& item : array)
        {
            list.push_back(Encode(item));
        }
        return list;
    }
}

template <typename Array>
Array
Decode(const Json& re, const Json& im)
{
    if constexpr (std::is_same_v<Array, Complex>)
    {
        return {re.get<double>(), im.get<double>()};
    }
    else
    {
        Array array;
        for (size_t i = 0; i < re.size(); ++i)
        {
            array.push_back(Decode<typename Array::value_type>(re.at(i), im.at(i)));
        }
        return array;
    }
}

/// An answer's `beamformers` or `noise_beams`: a Matrix or a Band, as the channels were.
template <typename Array>
Array
Decode(const Json& matrix)
{
    return Decode<Array>(matrix.at("re"), matrix.at("im"));
}

/// Keeps its connection from call to call, and sends BEAMPICK_API_KEY if that is set. One for each thread.
class Client
{
  public:
    explicit Client(const std::string& url)
        : m_url(url.substr(0, url.find_last_not_of('/') + 1) + "/v1/solve")
    {
        AddHeader("Content-Type: application/json");
        AddHeader("Expect:"); // spares large bodies a round trip
        if (const std::string key = Environment("BEAMPICK_API_KEY"); !key.empty())
        {
            AddHeader("Authorization: Bearer " + key);
        }
        if (std::regex_search(url, std::regex(R"(^(https?://)?(localhost|127(\.\d+){3}|\[::1\])([:/]|$))")))
        {
            Set(CURLOPT_PROXY, ""); // a proxy cannot reach this machine's loopback, and must not see the key
        }
        Set(CURLOPT_URL, m_url.c_str());
        Set(CURLOPT_HTTPHEADER, m_headers.get());
        Set(CURLOPT_TIMEOUT, 70L); // seconds, above the longest timeout_ms
        Set(CURLOPT_WRITEFUNCTION, &Append);
    }

    /// The answer to a request. Throws std::runtime_error, with the service's reason if it gave one.
    Json Solve(const Json& request)
    {
        const std::string body = request.dump();
        std::string reply;
        Set(CURLOPT_POSTFIELDS, body.c_str());
        Set(CURLOPT_WRITEDATA, &reply);
        if (const CURLcode code = curl_easy_perform(m_curl.get()); code != CURLE_OK)
        {
            throw std::runtime_error("No reply from " + m_url + ": " + curl_easy_strerror(code));
        }

        long status = 0;
        curl_easy_getinfo(m_curl.get(), CURLINFO_RESPONSE_CODE, &status);
        Json answer = Json::parse(reply, nullptr, /* allow_exceptions = */ false);
        if (status != 200 || !answer.is_object())
        {
            const std::string reason = answer.is_object() ? answer.value("detail", reply) : reply;
            throw std::runtime_error(m_url + " answered " + std::to_string(status) + ": " + reason);
        }
        return answer;
    }

  private:
    static std::string Environment(const char* name)
    {
        const char* value = std::getenv(name);
        return value ? value : "";
    }

    static size_t Append(char* data, size_t size, size_t count, void* reply)
    {
        static_cast<std::string*>(reply)->append(data, size * count);
        return size * count;
    }

    void AddHeader(const std::string& header)
    {
        m_headers.reset(curl_slist_append(m_headers.release(), header.c_str()));
    }

    template <typename Value>
    void Set(CURLoption option, Value value)
    {
        curl_easy_setopt(m_curl.get(), option, value);
    }

    std::string m_url;
    std::unique_ptr<curl_slist, void (*)(curl_slist*)> m_headers{nullptr, curl_slist_free_all};
    std::unique_ptr<CURL, void (*)(CURL*)> m_curl{curl_easy_init(), curl_easy_cleanup};
};

} // namespace beampick
