"""What observables share: options, probing, traces, refinement, noise and bias."""
