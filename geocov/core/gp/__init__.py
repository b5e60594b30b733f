"""The Gaussian process: kernels, means, likelihoods and solvers, and the model that they make up."""
