"""A model in ONNX, with its settings in the files of `transformers` and `sentence-transformers`.

A run of the model takes one thread, and the cores are used by making several runs at once. So a
write's runs can have a low priority, and a query's never queues behind them.
"""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from ..runtime.threads import EMBEDDING, INFERRING
from .known import known_as
from .model import About, Embedding, Model, Runner, Score, batches

# Both libraries report usage unless they are told not to before they are imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

import onnxruntime
from huggingface_hub import snapshot_download
from huggingface_hub.utils import tqdm
from tokenizers import Encoding, Tokenizer

WEIGHTS = ("onnx/model.onnx", "model.onnx")
DOWNLOADED = ["*.json", "onnx/model.onnx*", "model.onnx*"]  # large weights have a second file
USUAL_TOKENS = 512  # BERT's limit, for a model that states none
RUN_TOKENS = 512  # in one run; a larger one is no faster a token, and has more padding
JOB_TOKENS = 4096  # for one thread's turn: a fifth of a second with a small model
BYTES_A_TOKEN = 4  # about, in English

Numbers = NDArray[np.float32]
Input = str | tuple[str, str]  # a text, or a query and a passage

# From one text's vector for each token.
POOLINGS: dict[str, Callable[[Numbers], Numbers]] = {
    "cls": lambda tokens: tokens[0],
    "mean": lambda tokens: tokens.mean(axis=0),
    "max": lambda tokens: tokens.max(axis=0),
    "lasttoken": lambda tokens: tokens[-1],
}


class _NoProgress(tqdm):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options | {"disable": True})


def downloaded(repository: str) -> Path:
    """A model in Hugging Face's cache keeps its revision, and once whole needs no network."""
    download = partial(snapshot_download, repository, allow_patterns=DOWNLOADED)
    with suppress(OSError):
        if _weights(cached := Path(download(local_files_only=True))):
            with suppress(Exception):  # another program may have fetched only some of the files
                download(revision=cached.name, tqdm_class=_NoProgress)
            return cached
    return Path(download())


class LocalModel(Model):
    def __init__(self, name: str, folder: Path, origin: str, runner: Runner) -> None:
        """`origin` is its repository's or its folder's name. Raises whatever its files cause."""
        self.name, self._runner = name, runner
        if not (weights := _weights(folder)) or not (folder / "tokenizer.json").exists():
            raise ValueError(f"it needs tokenizer.json, and {' or '.join(WEIGHTS)}")

        def settings(file: str) -> Any:
            return json.loads((folder / file).read_bytes()) if (folder / file).exists() else {}

        config, own = settings("config.json"), settings("sentence_bert_config.json")
        known = known_as(config.get("_name_or_path") or "") or known_as(origin)
        limit = min(
            settings("tokenizer_config.json").get("model_max_length") or USUAL_TOKENS,
            config.get("max_position_embeddings") or USUAL_TOKENS,
        )
        self._max_tokens = int(own.get("max_seq_length") or (known and known.max_tokens) or limit)
        prompts = settings("config_sentence_transformers.json").get("prompts") or {}
        self._query_prefix = prompts.get("query") or (known.query_prefix if known else "")
        passage_prefix = prompts.get("document") or prompts.get("passage")
        self._passage_prefix = passage_prefix or (known.passage_prefix if known else "")
        self._pooling = _pooling(settings("1_Pooling/config.json"))
        steps = {each["type"].rpartition(".")[2] for each in settings("modules.json")}
        self._normalises = not steps or "Normalize" in steps

        self._tokenizer = tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        tokenizer.no_padding()
        tokenizer.no_truncation()
        self.tokenizer = tokenizer.to_str()
        self.passage_tokens = self._max_tokens - len(tokenizer.encode(self._passage_prefix))
        tokenizer.enable_truncation(self._max_tokens)

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 3
        self._session = onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])
        self._inputs = {
            each.name: np.int32 if "int32" in each.type else np.int64
            for each in self._session.get_inputs()
        }
        outputs = [each.name for each in self._session.get_outputs()]
        self._output = "sentence_embedding" if "sentence_embedding" in outputs else outputs[0]
        if "Dense" in steps and self._output != "sentence_embedding":
            raise ValueError("its ONNX file lacks the dense layer that follows its pooling")
        self._dim = len(self._run([tokenizer.encode("a")])[0])
        is_classifier = self._dim == 1 or (self._dim == 2 and self._output == "logits")
        self.kind = "rerank" if is_classifier else "embed"

        how = self._max_tokens, self._pooling, self._normalises
        digest = xxhash.xxh3_128(
            json.dumps([*how, self._query_prefix, self._passage_prefix]).encode()
        )
        for path in (folder / "tokenizer.json", *sorted(weights.parent.glob(weights.name + "*"))):
            with path.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
        self.identity = f"files:{digest.hexdigest()}"

    def about(self) -> About:
        dim = self._dim if self.kind == "embed" else None
        return About(self.name, self.kind, dim, self._max_tokens)

    def embed(self, texts: Sequence[str], as_queries: bool) -> list[Embedding]:
        prefix = self._query_prefix if as_queries else self._passage_prefix
        found = []
        for vector, is_cut in self._outputs([prefix + text for text in texts], as_queries):
            length = np.linalg.norm(vector) if self._normalises else 1
            found.append(Embedding((vector / (length or 1)).astype("<f4").tobytes(), is_cut))
        return found

    def scores(self, query: str, passages: Sequence[str]) -> list[Score]:
        """Logits. Of two, the second is for a passage that answers."""
        head = self._head(query, 0)
        found = self._outputs([(head, passage) for passage in passages], True)
        return [Score(float(logits[-1] - logits[:-1].sum()), is_cut) for logits, is_cut in found]

    def would_cut(self, passage: str) -> bool:
        self._runner.check()
        return bool(self._encoded([self._passage_prefix + passage])[0].overflowing)

    def _encoded(self, inputs: Sequence[Input]) -> list[Encoding]:
        heads = [self._head(x) if isinstance(x, str) else (x[0], self._head(x[1])) for x in inputs]
        return list(self._tokenizer.encode_batch(heads))  # which lets other threads run

    def _head(self, text: str, left_whole: int = 2 * BYTES_A_TOKEN) -> str:
        """Its start, of twice the limit. One of `left_whole` characters a token is not looked at.

        The tokenizer keeps all that it cuts off in pieces, and of two texts every pair of pieces.
        """
        size = left_whole * self._max_tokens
        while size < len(text):
            size = 4 * max(size, self._max_tokens)
            pieces = self._tokenizer.encode_batch([text[:size]])[0].overflowing
            if len(pieces) > 1:
                return text[: max(end for _, end in pieces[0].offsets)]
        return text

    def _outputs(self, inputs: Sequence[Input], is_urgent: bool) -> list[tuple[Numbers, bool]]:
        starts = (
            "".join([each] if isinstance(each, str) else each)[: BYTES_A_TOKEN * self._max_tokens]
            for each in inputs
        )
        sizes = [len(start.encode()) // BYTES_A_TOKEN + 2 for start in starts]
        sizes = [min(size, self._max_tokens) for size in sizes]
        if is_urgent and sum(sizes) <= RUN_TOKENS:
            return self._job(inputs)
        lane = INFERRING if is_urgent else EMBEDDING
        budget = min(JOB_TOKENS, max(RUN_TOKENS, sum(sizes) // (2 * lane.threads)))
        jobs = list(batches(sizes, budget, len(inputs)))
        done = self._runner.each(lane, self._job, ([inputs[i] for i in job] for job in jobs))
        found = {
            i: out
            for job, outs in zip(jobs, done, strict=True)
            for i, out in zip(job, outs, strict=True)
        }
        return [found[place] for place in range(len(inputs))]

    def _job(self, inputs: Sequence[Input]) -> list[tuple[Numbers, bool]]:
        encodings = self._encoded(inputs)
        most = len(inputs) if "attention_mask" in self._inputs else 1
        found: dict[int, Numbers] = {}
        for run in batches([*map(len, encodings)], RUN_TOKENS, most):
            found.update(zip(run, self._run([encodings[i] for i in run]), strict=True))
        return [(found[i], bool(each.overflowing)) for i, each in enumerate(encodings)]

    def _run(self, encodings: Sequence[Encoding]) -> list[Numbers]:
        lengths = [max(1, len(each)) for each in encodings]  # with no special tokens, "" has none
        ids, types = np.zeros((2, len(lengths), max(lengths)), np.int64)
        for row, each in enumerate(encodings):
            ids[row, : len(each)], types[row, : len(each)] = each.ids, each.type_ids
        positions = np.broadcast_to(np.arange(ids.shape[1]), ids.shape)
        given = {"input_ids": ids, "token_type_ids": types, "position_ids": positions}
        given["attention_mask"] = np.where(positions < np.array(lengths)[:, None], 1, 0)
        feed = {name: given[name].astype(kind) for name, kind in self._inputs.items()}
        output = self._session.run([self._output], feed)[0].astype(np.float32, copy=False)
        if output.ndim < 3:
            return list(output.reshape(len(lengths), -1))
        pool = POOLINGS[self._pooling]
        return [pool(row[:length]).copy() for row, length in zip(output, lengths, strict=True)]


def _weights(folder: Path) -> Path | None:
    return next((folder / name for name in WEIGHTS if (folder / name).exists()), None)


def _pooling(settings: dict[str, Any]) -> str:
    """From `"pooling_mode": "cls"`, or from `"pooling_mode_cls_token": true`."""
    chosen = [key for key, on in settings.items() if key.startswith("pooling_mode_") and on]
    modes = [key.removeprefix("pooling_mode_").partition("_token")[0] for key in chosen]
    mode = str(settings.get("pooling_mode") or "+".join(modes) or "mean")
    if mode not in POOLINGS:
        raise ValueError(f"its pooling is {mode}, and not one of {', '.join(POOLINGS)}")
    return mode
