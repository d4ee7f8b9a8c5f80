"""The methods of Cheng et al.: PDD, SO and their benchmarks, on the FP beamformer. See docs/paper.md."""
