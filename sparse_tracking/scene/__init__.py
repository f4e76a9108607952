"""The generated thermal scene of the demo, the tests and the benchmarks."""
