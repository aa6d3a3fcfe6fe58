"""How work runs: compiling, batching, caching, sweeps and status codes."""
