"""Distilling a policy: from a config to ONNX files. Nothing else loads torch."""
