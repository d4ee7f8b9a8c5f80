# On Debian 12: apt-get install libns3-dev libcurl4-openssl-dev nlohmann-json3-dev
# For a build of your own, give its folders in CPPFLAGS and LDFLAGS, and its libraries' names in NS3_LIBRARY.
PROGRAM ?= secure-cell
SOURCE ?= secure-cell.cc
CXXFLAGS ?= -O1 -Wall -Wextra
NS3_LIBRARY ?= ns3-%
# Named here, because the pkg-config files of Debian's ns-3 ask for libraries that it does not install.
NS3_MODULES := spectrum propagation antenna mobility network core

$(PROGRAM): $(SOURCE) cell.h versions.h beampick.h
	$(CXX) -std=c++20 -I. $(CPPFLAGS) $(CXXFLAGS) $< -o $@ $(LDFLAGS) $(NS3_MODULES:%=-l$(NS3_LIBRARY)) -lcurl
