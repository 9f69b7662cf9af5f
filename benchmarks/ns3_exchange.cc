// Rounds of acknowledged exchange between neighbours on ns-3's lr-wpan, set up as in tests/reference/csma.json.
// Arguments: rounds, nodes, then the two ends of each link.
// Prints frames on the air, CPU seconds of the run, the share delivered, and transmissions a message.
// For ns-3.37, which is Debian 12's libns3-dev.

#include <ctime>
#include <iostream>
#include <set>

#include <ns3/constant-position-mobility-model.h>
#include <ns3/core-module.h>
#include <ns3/lr-wpan-module.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/single-model-spectrum-channel.h>

using namespace ns3;

static long frames = 0, transmissions = 0;
static std::set<uint64_t> received;

static Mac16Address ShortAddress(int node) {
  const uint8_t bytes[2] = {uint8_t((node + 1) >> 8), uint8_t(node + 1)};
  Mac16Address address;
  address.CopyFrom(bytes);
  return address;
}

static void OnAir(Ptr<const Packet> packet) {
  frames++;
  transmissions += packet->GetSize() > 5;
}

static void OnData(McpsDataIndicationParams, Ptr<Packet> packet) { received.insert(packet->GetUid()); }

static void Send(Ptr<LrWpanMac> mac, int receiver) {
  McpsDataRequestParams request;
  request.m_srcAddrMode = request.m_dstAddrMode = SHORT_ADDR;
  request.m_dstPanId = 0;
  request.m_dstAddr = ShortAddress(receiver);
  request.m_txOptions = TX_OPTION_ACK;
  mac->McpsDataRequest(request, Create<Packet>(24));
}

int main(int argc, char **argv) {
  const int rounds = atoi(argv[1]), nodes = atoi(argv[2]);
  auto channel = CreateObject<SingleModelSpectrumChannel>();
  auto loss = CreateObject<MatrixPropagationLossModel>();
  channel->AddPropagationLossModel(loss);
  channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
  channel->SetAttribute("MaxLossDb", DoubleValue(200));  // spares ns-3 the pairs that have no link

  std::vector<Ptr<LrWpanNetDevice>> devices;
  for (int node = 0; node < nodes; node++) {
    auto device = CreateObject<LrWpanNetDevice>();
    device->SetChannel(channel);
    CreateObject<Node>()->AddDevice(device);
    device->GetMac()->SetPanId(0);
    device->GetMac()->SetShortAddress(ShortAddress(node));
    device->GetMac()->SetMcpsDataIndicationCallback(MakeCallback(&OnData));
    device->GetPhy()->SetMobility(CreateObject<ConstantPositionMobilityModel>());
    device->GetPhy()->TraceConnectWithoutContext("PhyTxBegin", MakeCallback(&OnAir));
    devices.push_back(device);
  }

  std::set<std::pair<int, int>> flows;
  for (int i = 3; i + 1 < argc; i += 2) {
    const int a = atoi(argv[i]), b = atoi(argv[i + 1]);
    loss->SetLoss(devices[a]->GetPhy()->GetMobility(), devices[b]->GetPhy()->GetMobility(), 60);
    flows.insert({{a, b}, {b, a}});
  }
  for (int round = 1; round <= rounds; round++)
    for (auto [sender, receiver] : flows) Simulator::Schedule(Seconds(round), &Send, devices[sender]->GetMac(), receiver);

  const clock_t began = clock();
  Simulator::Run();
  const double seconds = double(clock() - began) / CLOCKS_PER_SEC, messages = double(rounds) * flows.size();
  std::cout << frames << ' ' << seconds << ' ' << received.size() / messages << ' ' << transmissions / messages << '\n';
  Simulator::Destroy();
}
