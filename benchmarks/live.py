"""The latency of heads that run live, as a ratio to the simulated one. It wants a machine that is otherwise idle."""

import locmesh

SITES = {"paper": {}, "field": {"field.clusters": 8, "field.size": [150, 150], "event.position": [40, 90]}}
PROTOCOLS = {"gs-admm": {"protocol.rounds": 20}, "j-admm": {"protocol.rounds": 40}, "fusion": {"trials": 5}}
COMMON = {"network.delay": 0.05, "protocol.solver": "newton", "trials": 1}


def main() -> None:
    print(f"{'site':<8}{'protocol':<14}{'simulated, s':>14}{'live, s':>10}{'ratio':>8}")
    for site, layout in SITES.items():
        for name, settings in PROTOCOLS.items():
            scenario = locmesh.load(site, COMMON | layout | {"protocol.name": name} | settings)
            simulated, live = (locmesh.run(scenario, live=live).summary.latency for live in (False, True))
            print(f"{site:<8}{name:<14}{simulated:>14.3f}{live:>10.3f}{live / simulated:>8.3f}", flush=True)


if __name__ == "__main__":
    main()
