"""From a config to a trained network, and from there to a verified ONNX export."""
