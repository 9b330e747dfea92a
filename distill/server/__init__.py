"""HTTP and a web page, over the runtime and the advice. It keeps no state between requests."""
