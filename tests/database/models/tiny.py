"""Models of a few words, in ONNX: a table with a row for each token, and nothing else."""

import json

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from tokenizers import Tokenizer, models, pre_tokenizers, processors

WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "red", "blue", "fox", "hen", "ask", "tell"]
LIMIT = 8  # tokens


def table(dim, seed=0):
    return np.random.default_rng(seed).standard_normal((len(WORDS), dim)).astype(np.float32)


def rows(text, dim, seed=0):
    return table(dim, seed)[[*map(WORDS.index, text.split())]]


def embedder(folder, seed=0, **files):
    """Each token's vector is its row. `files` has the contents of further JSON files."""
    lookup = helper.make_node("Gather", ["table", "input_ids"], ["last_hidden_state"])
    return _saved(folder, [lookup], {"table": table(4, seed)}, ["batch", "tokens", 4], files)


def cross_encoder(folder):
    """Its logit is the sum of the rows of the query's tokens, and twice those of the passage's."""
    nodes = [
        helper.make_node("Gather", ["table", "input_ids"], ["rows"]),
        helper.make_node("Add", ["attention_mask", "token_type_ids"], ["times"]),
        helper.make_node("Cast", ["times"], ["weights"], to=TensorProto.FLOAT),
        helper.make_node("Einsum", ["rows", "weights"], ["logits"], equation="btd,bt->bd"),
    ]
    return _saved(folder, nodes, {"table": table(1)}, ["batch", 1], {})


def _saved(folder, nodes, weights, shape, files):
    names = "input_ids", "attention_mask", "token_type_ids"
    graph = helper.make_graph(
        nodes,
        "tiny",
        [helper.make_tensor_value_info(n, TensorProto.INT64, ["batch", "tokens"]) for n in names],
        [helper.make_tensor_value_info(nodes[-1].output[0], TensorProto.FLOAT, shape)],
        [numpy_helper.from_array(values, name) for name, values in weights.items()],
    )
    (folder / "1_Pooling").mkdir(parents=True, exist_ok=True)
    model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, folder / "model.onnx")
    tokenizer = Tokenizer(models.WordLevel({word: i for i, word in enumerate(WORDS)}, "[UNK]"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    tokenizer.enable_padding(length=20)  # as published tokenizers often have it
    tokenizer.save(str(folder / "tokenizer.json"))
    for name, content in ({"tokenizer_config": {"model_max_length": LIMIT}} | files).items():
        path = "1_Pooling/config.json" if name == "pooling" else f"{name}.json"
        (folder / path).write_text(json.dumps(content))
    return folder
