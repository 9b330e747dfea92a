"""Load an export and allocate, with numpy and onnxruntime alone."""

import os

# onnxruntime reads this when it loads. A value that the user has set is left alone.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
