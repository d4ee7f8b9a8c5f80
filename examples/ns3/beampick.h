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

inline Json
Encode(const Complex& entry)
{
    return Json::array({entry.real(), entry.imag()});
}

/// A Matrix, a Band or a list of those, as a request takes it: rows of [re, im] pairs.
template <typename Array>
Json
Encode(const Array& array)
{
    Json list = Json::array();
    for (const auto& item : array)
    {
        list.push_back(Encode(item));
    }
    return list;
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
        : m_url(url.substr(0, url.find_last_not_of('/') + 1))
    {
        m_headers.reset(curl_slist_append(nullptr, "Content-Type: application/json"));
        curl_slist_append(m_headers.get(), "Expect:"); // spares large bodies a round trip
        if (const char* key = std::getenv("BEAMPICK_API_KEY"); key && *key)
        {
            curl_slist_append(m_headers.get(), (std::string("Authorization: Bearer ") + key).c_str());
        }
        if (std::regex_search(url, std::regex(R"(^(https?://)?(localhost|127(\.\d+){3}|\[::1\])([:/]|$))")))
        {
            Set(CURLOPT_PROXY, ""); // a proxy cannot reach this machine's loopback, and must not see the key
        }
        Set(CURLOPT_HTTPHEADER, m_headers.get());
        Set(CURLOPT_TIMEOUT, 70L); // seconds, above the longest timeout_ms
        Set(CURLOPT_WRITEFUNCTION, &Append);
    }

    /// The answer to a request: on its own, or as the next call to the live cell of that name.
    Json Solve(const Json& request, const std::string& cell = "")
    {
        return Call("POST", cell.empty() ? "/v1/solve" : "/v1/cells/" + cell + "/solve", request.dump());
    }

    /// To any route, such as ("DELETE", "/v1/cells/north"). Throws std::runtime_error, with the reason.
    Json Call(const char* method, const std::string& path, const std::string& body = "")
    {
        const std::string url = m_url + path;
        std::string reply;
        Set(CURLOPT_URL, url.c_str());
        Set(CURLOPT_CUSTOMREQUEST, method);
        Set(CURLOPT_POSTFIELDS, body.c_str());
        Set(CURLOPT_WRITEDATA, &reply);
        if (const CURLcode code = curl_easy_perform(m_curl.get()); code != CURLE_OK)
        {
            throw std::runtime_error("No reply from " + url + ": " + curl_easy_strerror(code));
        }

        long status = 0;
        curl_easy_getinfo(m_curl.get(), CURLINFO_RESPONSE_CODE, &status);
        Json answer = status == 204 ? Json::object() : Json::parse(reply, nullptr, /* exceptions = */ false);
        if (status / 100 != 2 || !answer.is_object())
        {
            const std::string reason = answer.is_object() ? answer.value("detail", reply) : reply;
            throw std::runtime_error(url + " answered " + std::to_string(status) + ": " + reason);
        }
        return answer;
    }

  private:
    static size_t Append(char* data, size_t size, size_t count, void* reply)
    {
        static_cast<std::string*>(reply)->append(data, size * count);
        return size * count;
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
