"""What is built on chains: combinators, tracing, factorizing, saving and checking."""
