"""The assets of `[chp]`, which share a steam header and the site's loads. Its gas turbines are in
`h2twin.assets.gas_turbine`."""
