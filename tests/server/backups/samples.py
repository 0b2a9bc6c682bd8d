import numpy as np


def fill(client, name, count=60, dim=4, seed=0):
    """With a named vector that some points lack."""
    client.create_collection(name, dim=dim, metric="l2", vectors={"words": {"kind": "sparse"}})
    vectors = np.random.default_rng(seed).standard_normal((count, dim)).astype(np.float32)
    ids = [f"é{i}" for i in range(count)]
    client.insert(name, ids, vectors, [{"n": 2**70 + i, "seed": seed} for i in range(count)])
    client.set_vectors(name, ids[:3], {"words": [{"indices": [seed, 99], "values": [1, 2]}] * 3})
    return vectors


def held(client, name):
    return [
        (p.id, p.metadata, p.vector.tolist(), repr(p.vectors.get("words")))
        for p in client.points(name, include=["metadata", "vectors"])
    ]


def everything(client):
    return {each.name: held(client, each.name) for each in client.list_collections()}
