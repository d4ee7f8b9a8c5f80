# On Debian 12: apt-get install libns3-dev libcurl4-openssl-dev nlohmann-json3-dev
PROGRAM ?= secure-cell
CXXFLAGS ?= -O1 -Wall -Wextra
# Named here, because the pkg-config files of Debian's ns-3 ask for libraries that it does not install.
NS3_MODULES := spectrum propagation antenna mobility network core

$(PROGRAM): secure-cell.cc cell.h beampick.h
	$(CXX) -std=c++17 $(CXXFLAGS) $< -o $@ $(LDFLAGS) $(NS3_MODULES:%=-lns3-%) -lcurl
