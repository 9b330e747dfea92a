"""Compile an export's ONNX graphs to C, and run that. It needs neither torch nor the onnx package."""
