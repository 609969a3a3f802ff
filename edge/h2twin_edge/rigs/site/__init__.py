"""The hydrogen site: every scheduled asset of a plant, which share one header and one busbar."""
