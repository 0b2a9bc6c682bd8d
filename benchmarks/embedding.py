"""Sentence embeddings from all-MiniLM-L6-v2, on the CPU, and a language model's token vectors."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from rich.progress import track

MODEL = "Xenova/all-MiniLM-L6-v2"
TOKEN_VECTORS = {  # by a data set's name: the model, and its tensor with a row for each token
    "tokens": ("FacebookAI/xlm-roberta-base", "roberta.embeddings.word_embeddings.weight"),
    "wide-tokens": ("facebook/bart-large-cnn", "model.decoder.embed_tokens.weight"),
}
DIM = 384
BATCH = 64


def embed(texts: Sequence[str], quantized: bool = False) -> NDArray[np.float32]:
    """Mean-pooled unit vectors, one a text. The model with int8 weights takes half the time."""
    # Both libraries report usage unless told otherwise before they are imported.
    os.environ.update(ORT_DISABLE_TELEMETRY="1", HF_HUB_DISABLE_TELEMETRY="1")
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(128)
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # share the CPU
    weights = hf_hub_download(MODEL, f"onnx/model{'_quantized' * quantized}.onnx")
    model = onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])
    tokens = [tokenizer.encode(text).ids for text in texts]
    by_length = np.argsort([len(ids) for ids in tokens])  # so that a batch has little padding
    vectors = np.empty((len(texts), DIM), np.float32)
    for start in track(range(0, len(texts), BATCH), f"Embedding {len(texts):,} texts"):
        rows = by_length[start : start + BATCH]
        ids = np.zeros((len(rows), len(tokens[rows[-1]])), np.int64)
        for place, row in enumerate(rows):
            ids[place, : len(tokens[row])] = tokens[row]
        mask = (ids != 0).astype(np.int64)
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        vectors[rows] = (model.run(None, inputs)[0] * mask[..., None].astype(np.float32)).sum(1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def token_embeddings(name: str) -> NDArray[np.float32]:
    """The vector that a model has learnt for each of its tokens, in a random order."""
    os.environ.update(HF_HUB_DISABLE_TELEMETRY="1")
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    model, tensor = TOKEN_VECTORS[name]
    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as weights:
        vectors: NDArray[np.float32] = weights.get_tensor(tensor)
    np.random.default_rng(0).shuffle(vectors)
    return vectors
