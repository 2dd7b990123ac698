"""Many runs of one study: sweeps and comparisons."""
