"""Making a plant's credentials: certificates, tokens, and who may do what."""
