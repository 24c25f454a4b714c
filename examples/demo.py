"""Which links of the GÉANT 2010 backbone to watch, and the conic backends agreeing on Abilene."""

import numpy as np
from backbones import backbone

import oed
from oed.network import Network


def monitoring(name):
    network = Network(backbone(name), access_links=True)
    return oed.Design(network.monitors(observe="destination", at="links"), "A")


def main():
    design = monitoring("Geant2010")
    count, flows = len(design.candidates), len(design.candidates.parameters)
    print(f"GÉANT 2010: {count} link monitors that see only destinations, {flows:,} flows\n")
    solution = design.solve()
    print(solution)
    uniform = design.value(np.full(count, 1 / count))
    print(f"\nUniform effort has the value {uniform:,.1f}.")
    print(f"It needs {uniform / solution.value:.2f} times the effort for the same accuracy.\n")

    print("Abilene, on the tuned path and on each conic backend\n")
    print(oed.compare(monitoring("Abilene"), ["newton", "clarabel", "scs", "cvxopt", "mosek"]))


if __name__ == "__main__":
    main()
