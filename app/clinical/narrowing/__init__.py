"""Optional covariates, such as bedside scores, which narrow the answer that the lesion gives."""
