"""The site: every scheduled asset of a plant, controlled together since they share their buses."""
