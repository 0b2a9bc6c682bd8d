"""Models that embed text and rerank it: ONNX files in this process, or endpoints elsewhere."""
