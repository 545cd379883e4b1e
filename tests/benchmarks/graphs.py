"""Spanning trees of grids, beside DPPy's Wilson sampler and NetworkX. Each is given its graph.

pip install dppy==0.3.3 networkx
python tests/benchmarks/graphs.py
"""

from timing import apart

NETWORKX = (
    "import networkx as nx; g = nx.convert_node_labels_to_integers(nx.grid_2d_graph({0}, {0}))"
)
ARRAY = (
    "v = np.arange({0} ** 2).reshape({0}, {0}); "
    "g = np.vstack([np.column_stack([w[:-1].ravel(), w[1:].ravel()]) for w in (v, v.T)])"
)
KERNEL, OURS = "; k = dpp.make_kernel('spanning-tree', edges=g)", "dpp.sample(k, rng=i)"
PEERS = {
    "DPPy": (
        "from dppy.exotic_dpps import UST; u = UST(g)",
        "u.sample('Wilson', random_state=i)",
        100,
    ),
    "NetworkX": ("", "nx.random_spanning_tree(g, seed=i)", 10),
}
WILD = "; g = np.c_[g, np.exp(5 * np.random.default_rng(0).normal(size=len(g)))]"
SLOW_WALKS = {
    **{f"{n} x {n}, uneven": (ARRAY.format(n) + WILD) for n in (100, 500)},
    "path of 100,000": "g = np.arange(10**5 - 1)[:, None] + [0, 1]",
    "barbell of 3 x 500": "import networkx as nx; g = nx.barbell_graph(500, 500)",
}


def timed(set_up, job, draws):
    """After one draw, which pays for the imports."""
    seconds, memory = apart(f"{set_up}\ni = 99; {job}", f"for i in range({draws}): {job}")
    return seconds / draws, memory


if __name__ == "__main__":
    for side, draws in ((10, 20), (30, 10), (100, 3)):
        graph = NETWORKX.format(side)
        ours = timed(graph + KERNEL, OURS, draws)[0]
        ratios = [
            f"{timed(graph + chr(10) + set_up, job, draws)[0] / ours:.0f}x {name}"
            for name, (set_up, job, largest) in PEERS.items()
            if side <= largest
        ]
        print(f"{side} x {side}: {1e3 * ours:.1f} ms, {', '.join(ratios)}", flush=True)
    print("500 x 500: {:.1f} s, {:.2f} GB".format(*timed(ARRAY.format(500) + KERNEL, OURS, 2)))
    prepared = ARRAY.format(500) + KERNEL + "; s = dpp.Sampler(k)"
    print(f"500 x 500, prepared: {timed(prepared, 's.draw(rng=i)', 5)[0]:.2f} s")
    for name, graph in SLOW_WALKS.items():
        seconds, memory = apart(f"{graph}{KERNEL}; i = 0", OURS)
        print(f"{name}: {seconds:.1f} s, {memory:.2f} GB", flush=True)
