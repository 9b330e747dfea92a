"""When units were first seen, which of their outcomes count, and which units are still pending."""
