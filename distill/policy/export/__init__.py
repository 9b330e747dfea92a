"""From a network to verified ONNX files and their manifest."""
