"""Prior distributions, as users state them and as the sampler sees them."""
