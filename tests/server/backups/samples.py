import numpy as np

AGE = ("orthoplex_backup_age_seconds",)


def fill(client, name, count=60, seed=0, padding=0):
    """With a named vector that some points lack."""
    client.create_collection(name, dim=4, metric="l2", vectors={"words": {"kind": "sparse"}})
    vectors = np.random.default_rng(seed).standard_normal((count, 4)).astype(np.float32)
    ids = [f"é{i}" for i in range(count)]
    shared = {"seed": seed, "padding": "x" * padding}
    client.insert(name, ids, vectors, [{"n": 2**70 + i, **shared} for i in range(count)])
    client.set_vectors(name, ids[:3], {"words": [{"indices": [seed, 99], "values": [1, 2]}] * 3})
    return vectors


def held(client, name):
    return [
        (p.id, p.metadata, p.vector.tobytes(), repr(p.vectors.get("words")))
        for p in client.points(name, include=["metadata", "vectors"])
    ]
